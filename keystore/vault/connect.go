package vault

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/throttle"
)

const (
	maxTokenFile   = 64 << 10
	maxAuthorities = 4 << 20
	maxRedirects   = 3
	maxConnections = 16
)

// A client keeps the connections of one backend. Its zero value is ready.
type client struct {
	limiter throttle.Limiter

	mu      sync.Mutex
	pools   map[string]*http.Client // by the file of authorities that each trusts
	indexes map[ref]string          // what the server gave after the last write to each key
}

// noteIndex remembers the state that later requests about a key are to demand.
func (c *client) noteIndex(r ref, index string) {
	if index == "" {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.indexes == nil {
		c.indexes = map[ref]string{}
	}
	c.indexes[r.wholeKey()] = index
}

func (c *client) indexOf(r ref) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.indexes[r.wholeKey()]
}

// connections returns the HTTP client that trusts the authorities which a family names.
func (c *client) connections(f family) (*http.Client, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	caFile := os.Getenv(f.caVariable())
	if pool := c.pools[caFile]; pool != nil {
		return pool, nil
	}
	roots, err := readAuthorities(caFile, f.caVariable())
	if err != nil {
		return nil, err
	}
	if c.pools == nil {
		c.pools = map[string]*http.Client{}
	}
	c.pools[caFile] = &http.Client{
		CheckRedirect: checkRedirect,
		Transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			TLSClientConfig:     &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
			MaxIdleConnsPerHost: maxConnections,
			MaxConnsPerHost:     maxConnections,
			IdleConnTimeout:     time.Minute,
		},
	}
	return c.pools[caFile], nil
}

// readAuthorities reads the certificates to trust. Given no file it returns nil, which
// stands for the system's.
func readAuthorities(file, variable string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	const hint = "point %s at the PEM certificate of the server's authority"
	data, err := fsx.ReadFile(file, maxAuthorities)
	if err != nil {
		return nil, badSetting("cannot read %s: %w", variable, err).WithHint(hint, variable)
	}
	if decoded, _, err := text.Decode(data); err == nil { // a bundle's comments may be in any encoding
		data = decoded
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(data) {
		return nil, badSetting("%s holds no certificate", variable).At(file, 0).WithHint(hint, variable)
	}
	return roots, nil
}

// checkRedirect stops at a redirect that would take the token or a key elsewhere,
// or turn a write into a read.
func checkRedirect(next *http.Request, via []*http.Request) error {
	first := via[0]
	sameOrigin := next.URL.Scheme == first.URL.Scheme && next.URL.Host == first.URL.Host
	if !sameOrigin || next.Method != first.Method || len(via) > maxRedirects {
		return http.ErrUseLastResponse
	}
	return nil
}

const loginHint = "log in to Vault again, or set %s"

// readToken returns a family's token, or else what is in ~/.vault-token. It returns "" if
// there is none, as when a Vault proxy supplies it.
func readToken(f family) (string, error) {
	token := os.Getenv(f.tokenVariable())
	if token == "" {
		fromFile, err := readTokenFile()
		if err != nil {
			return "", failure("backend-denied", "cannot read the Vault token: %w", err).
				WithHint(loginHint, f.tokenVariable())
		}
		token = fromFile
	}
	token = secret.Token(token)
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", failure("backend-denied", "the Vault token holds characters that no token has").
			WithHint(loginHint, f.tokenVariable())
	}
	return token, nil
}

// readTokenFile returns "" if there is no such file.
func readTokenFile() (string, error) {
	home, err := os.UserHomeDir()
	if err != nil {
		return "", nil //nolint:nilerr // without a home there is no token file
	}
	data, _, err := text.ReadFile(filepath.Join(home, ".vault-token"), maxTokenFile)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return string(data), nil
}
