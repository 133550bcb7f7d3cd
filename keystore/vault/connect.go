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
	c.caFile, c.pool = caFile, &http.Client{
		CheckRedirect: sameOrigin,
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

// readAuthorities returns nil, which stands for the system's, given no file.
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

// sameOrigin stops at a redirect that would take the token or a key elsewhere,
// or turn a write into a read.
func sameOrigin(next *http.Request, via []*http.Request) error {
	first := via[0]
	if len(via) > maxRedirects || next.Method != first.Method || next.URL.Scheme != first.URL.Scheme || next.URL.Host != first.URL.Host {
		return http.ErrUseLastResponse
	}
	return nil
}

// readToken returns "" if there is none, as when a Vault proxy supplies it.
func readToken() (string, error) {
	const hint = "log in to Vault again, or set VAULT_TOKEN"
	token := os.Getenv("VAULT_TOKEN")
	if home, err := os.UserHomeDir(); token == "" && err == nil {
		data, _, err := text.ReadFile(filepath.Join(home, ".vault-token"), maxTokenFile)
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
			return "", failure("backend-denied", "cannot read the Vault token: %w", err).WithHint(hint)
		}
		token = string(data)
	}
	token = secret.Token(token)
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", failure("backend-denied", "the Vault token holds characters that no token has").WithHint(hint)
	}
	return token, nil
}
