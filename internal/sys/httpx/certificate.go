package httpx

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"encoding/pem"
	"log"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const (
	maxPEM = 8 << 20

	// A pair that was refused is read again after this long even if neither file has
	// changed, since the cause may have been their permissions.
	certificateRetry = 5 * time.Second
)

// A ReadFunc reads a file of at most limit bytes, as [fsx.ReadFile] does.
type ReadFunc func(path string, limit int64) ([]byte, error)

// ReadPEM returns a PEM file's text, however it was saved.
func ReadPEM(read ReadFunc, path string) ([]byte, error) {
	data, err := read(path, maxPEM)
	if err != nil {
		return nil, err
	}
	// A failure does not matter: the text around the blocks may be in any encoding.
	if decoded, _, err := text.Decode(data); err == nil {
		data = decoded
	}
	if block, _ := pem.Decode(data); block == nil {
		err := mishap.Explain(fault.New(fault.Usage, "usage", "it holds no PEM certificate or key"), data, "a PEM file")
		return nil, fault.From(err, fault.Usage, "usage").At(path, 0)
	}
	return data, nil
}

// WatchCertificate reads a certificate and its key, and returns a server's configuration that
// looks at both files before each handshake. While they are not a sound pair, the last good one
// stays in use. A pair is read only once if either comes from a pipe.
func WatchCertificate(read ReadFunc, certPath, keyPath string, logger *log.Logger) (*tls.Config, error) {
	w := &certificateWatcher{certPath: certPath, keyPath: keyPath, log: cmp.Or(logger, log.Default())}
	w.files = w.stat()
	certPEM, keyPEM, err := w.readPair(read)
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return nil, err
	}
	w.current = &pair
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	isReadOnce := func(info os.FileInfo) bool { return info == nil || !info.Mode().IsRegular() }
	if slices.ContainsFunc(w.files, isReadOnce) {
		config.Certificates = []tls.Certificate{pair}
	} else {
		config.GetCertificate = w.certificate
	}
	return config, nil
}

// A certificateWatcher is a pair of files, and the result of reading them last.
type certificateWatcher struct {
	certPath string
	keyPath  string
	log      *log.Logger

	mu      sync.Mutex
	current *tls.Certificate
	files   []os.FileInfo // just before the last reading; nil for one that was missing
	problem string        // why that reading was refused, or ""
	retryAt time.Time
}

// stat follows symbolic links, so a link that points elsewhere counts as a change.
func (w *certificateWatcher) stat() []os.FileInfo {
	certInfo, _ := os.Stat(w.certPath) // Reading says so if a file is missing.
	keyInfo, _ := os.Stat(w.keyPath)
	return []os.FileInfo{certInfo, keyInfo}
}

func (w *certificateWatcher) certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	files := w.stat()
	w.mu.Lock()
	defer w.mu.Unlock()
	retryIsDue := w.problem != "" && time.Now().After(w.retryAt)
	if slices.EqualFunc(w.files, files, fsx.IsUnchanged) && !retryIsDue {
		return w.current, nil
	}
	w.files = files

	pair, err := w.reload()
	if err != nil {
		w.noteRefusal(err)
		return w.current, nil
	}
	if w.problem != "" || !slices.EqualFunc(pair.Certificate, w.current.Certificate, bytes.Equal) {
		w.log.Printf("took up the certificate in %s", w.certPath)
	}
	w.current = &pair
	w.problem = ""
	return w.current, nil
}

func (w *certificateWatcher) reload() (tls.Certificate, error) {
	certPEM, keyPEM, err := w.readPair(fsx.ReadThroughLink) // It never waits on a pipe.
	if err != nil {
		return tls.Certificate{}, err
	}
	// A chain that is cut off after its first certificate would match the key all the same.
	if endsInsideBlock(certPEM) {
		return tls.Certificate{}, fault.New(fault.Usage, "bad-certificate", "it ends in the middle of a PEM block").
			At(w.certPath, 0)
	}
	return tls.X509KeyPair(certPEM, keyPEM)
}

func (w *certificateWatcher) readPair(read ReadFunc) (certPEM, keyPEM []byte, err error) {
	certPEM, err = ReadPEM(read, w.certPath)
	if err != nil {
		return nil, nil, err
	}
	// One pipe may hold both, and can be read only once.
	if w.keyPath == w.certPath {
		return certPEM, certPEM, nil
	}
	keyPEM, err = ReadPEM(read, w.keyPath)
	return certPEM, keyPEM, err
}

// endsInsideBlock reports whether another PEM block has begun after the last whole one.
func endsInsideBlock(data []byte) bool {
	const begin = "-----BEGIN"
	for {
		block, rest := pem.Decode(data)
		if block == nil {
			break
		}
		data = rest
	}
	data = bytes.TrimSpace(data)
	isStartOfBegin := len(data) > 0 && bytes.HasPrefix([]byte(begin), data)
	return isStartOfBegin || bytes.Contains(data, []byte(begin))
}

// noteRefusal logs a refusal, unless it is the same as the last.
func (w *certificateWatcher) noteRefusal(err error) {
	if err.Error() != w.problem {
		w.log.Printf("warning: bad-certificate: kept the certificate in use, since %s and %s are not a sound pair: %v",
			w.certPath, w.keyPath, err)
	}
	w.problem = err.Error()
	w.retryAt = time.Now().Add(certificateRetry)
}
