package proxy_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/delegate/proxy"
)

// newPair returns a certificate with that serial number, and its key.
func newPair(t *testing.T, serial int64) (certPEM, keyPEM string) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(serial)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	certPEM = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))
	keyPEM = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	return certPEM, keyPEM
}

func TestCertificatesAreReloadedOnlyWhenSound(t *testing.T) {
	dir := t.TempDir()
	// Kubernetes writes each version of a secret to a new folder, and then swaps one link.
	publish := func(certPEM, keyPEM string) {
		version := t.TempDir()
		check(t, os.WriteFile(filepath.Join(version, "tls.crt"), []byte(certPEM), 0o600))
		check(t, os.WriteFile(filepath.Join(version, "tls.key"), []byte(keyPEM), 0o600))
		check(t, os.Symlink(version, filepath.Join(dir, "next")))
		check(t, os.Rename(filepath.Join(dir, "next"), filepath.Join(dir, "data")))
	}
	publish(newPair(t, 1))
	certPath := filepath.Join(dir, "data", "tls.crt")
	keyPath := filepath.Join(dir, "data", "tls.key")
	var logged strings.Builder
	config, err := proxy.WatchCertificate(certPath, keyPath, log.New(&logged, "", 0))
	check(t, err)
	expect := func(serial int64, line string) {
		t.Helper()
		for range 2 {
			got, err := config.GetCertificate(nil)
			check(t, err)
			if got.Leaf.SerialNumber.Int64() != serial {
				t.Errorf("serving certificate %s, want %d", got.Leaf.SerialNumber, serial)
			}
		}
		if strings.Count(logged.String(), line) != 1 {
			t.Errorf("want %q once in: %s", line, &logged)
		}
		logged.Reset()
	}
	publish(newPair(t, 2))
	expect(2, "took up")

	certPEM, keyPEM := newPair(t, 3)
	check(t, os.WriteFile(certPath, []byte(certPEM[:100]), 0o600))
	expect(2, "no PEM certificate")
	check(t, os.WriteFile(certPath, []byte(certPEM), 0o600))
	expect(2, "does not match")
	publish(certPEM+certPEM[:100], keyPEM)
	expect(2, "middle of a PEM block")
	check(t, os.Remove(certPath))
	expect(2, "bad-certificate")
	check(t, os.WriteFile(certPath, []byte("\ufeff"+strings.ReplaceAll(certPEM, "\n", "\r\n")), 0o600))
	expect(3, "took up")
}
