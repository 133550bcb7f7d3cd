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
)

const (
	maxTokenFile   = 64 << 10
	maxAuthorities = 4 << 20
	maxRedirects   = 3
	maxConnections = 16
)

// A client keeps the connections of one backend. Its zero value is ready.
type client struct {
	mu     sync.Mutex
	caFile string // the VAULT_CACERT that pool was made for
	pool   *http.Client
}

// connections returns the HTTP client, and makes a new one if VAULT_CACERT has changed.
func (c *client) connections() (*http.Client, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	caFile := os.Getenv("VAULT_CACERT")
	if c.pool != nil && c.caFile == caFile {
		return c.pool, nil
	}
	roots, err := readAuthorities(caFile)
	if err != nil {
		return nil, err
	}
	c.caFile = caFile
	c.pool = &http.Client{
		CheckRedirect: checkRedirect,
		Transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			TLSClientConfig:     &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
			MaxIdleConnsPerHost: maxConnections,
			MaxConnsPerHost:     maxConnections,
			IdleConnTimeout:     time.Minute,
		},
	}
	return c.pool, nil
}

// readAuthorities reads the certificates to trust. Given no file it returns nil, which
// stands for the system's.
func readAuthorities(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	const hint = "point VAULT_CACERT at the PEM certificate of the server's authority"
	data, err := fsx.ReadFile(file, maxAuthorities)
	if err != nil {
		return nil, badSetting("cannot read VAULT_CACERT: %w", err).WithHint(hint)
	}
	if decoded, _, err := text.Decode(data); err == nil { // a bundle's comments may be in any encoding
		data = decoded
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(data) {
		return nil, badSetting("VAULT_CACERT holds no certificate").At(file, 0).WithHint(hint)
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

const loginHint = "log in to Vault again, or set VAULT_TOKEN"

// readToken returns VAULT_TOKEN, or else what is in ~/.vault-token. It returns "" if
// there is none, as when a Vault proxy supplies it.
func readToken() (string, error) {
	token := os.Getenv("VAULT_TOKEN")
	if token == "" {
		fromFile, err := readTokenFile()
		if err != nil {
			return "", failure("backend-denied", "cannot read the Vault token: %w", err).WithHint(loginHint)
		}
		token = fromFile
	}
	token = secret.Token(token)
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", failure("backend-denied", "the Vault token holds characters that no token has").WithHint(loginHint)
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
