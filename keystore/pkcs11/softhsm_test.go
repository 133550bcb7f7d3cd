//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testhsm"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

var all = []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87}

// wrapping returns a backend whose calls to a new SoftHSM pass through wrap's module.
func wrapping(t *testing.T, wrap func(module) module) (*Backend, string) {
	hsm := testhsm.New(t)
	backendtest.Setenv(t, hsm.Env())
	path, m, err := loadModule(uri{modulePath: hsm.Module})
	if err != nil {
		t.Fatal(err)
	}
	b, wrapped := New(nil), wrap(m)
	b.load = func(uri) (string, module, error) { return path, wrapped, nil }
	t.Cleanup(func() { _ = b.Close() })
	return b, hsm.URI
}

func TestConformance(t *testing.T) {
	hsm := testhsm.New(t)
	backendtest.Setenv(t, hsm.Env())
	backendtest.Run(t, backendtest.Config{Kind: "pkcs11", Backend: New(nil), URI: hsm.URI, Algorithms: all, InMemory: key.Algorithm.IsMLDSA})
}

func TestConformanceWithMLDSAInTheToken(t *testing.T) {
	b, place := wrapping(t, func(m module) module { return &withMLDSA{module: m} })
	backendtest.Run(t, backendtest.Config{Kind: "pkcs11", Backend: b, URI: place, Algorithms: all[1:], InMemory: func(key.Algorithm) bool { return false }})
}

type watched struct {
	module
	logins atomic.Int32
	hang   chan struct{}
	drop   atomic.Bool
}

func (w *watched) login(s sessionID, user userType, pin []byte) error {
	w.logins.Add(1)
	return w.module.login(s, user, pin)
}

func (w *watched) sign(s sessionID, m mechanism, k handle, message []byte, authenticate func() error) ([]byte, error) {
	if string(message) == "hang" {
		<-w.hang
		return nil, ckrDeviceError
	}
	if w.drop.Swap(false) {
		return nil, ckrSessionHandleInvalid
	}
	return w.module.sign(s, m, k, message, authenticate)
}

func TestAWrongPINIsSentOnce(t *testing.T) {
	w := new(watched)
	b, place := wrapping(t, func(m module) module { w.module = m; return w })
	for _, pin := range []string{"mistyped-1", testhsm.PIN} {
		_, _, err := b.Create(t.Context(), place+"&pin-value="+pin, "k", key.Ed25519)
		backendtest.Fails(t, err, "wrong-pin", pin)
	}
	if n := w.logins.Load(); n != 1 {
		t.Errorf("%d logins", n)
	}
}

func TestSourcesOfThePIN(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pin")
	if err := os.WriteFile(file, []byte("\ufeff"+testhsm.PIN+"\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, query := range []string{"&pin-value=" + testhsm.PIN, "&pin-source=file:" + file, ""} {
		b, place := wrapping(t, func(m module) module { return m })
		t.Setenv("KEYTURN_PKCS11_PIN", "")
		if query == "" {
			_, _, err := b.Create(t.Context(), place, "k", key.Ed25519)
			backendtest.Fails(t, err, "backend-denied")
			b.askPIN = func(context.Context, string) ([]byte, error) { return []byte(testhsm.PIN), nil }
		}
		if location, _, err := b.Create(t.Context(), place+query, "k", key.Ed25519); err != nil || strings.Contains(location, testhsm.PIN) {
			t.Errorf("%q: %s, %v", query, location, err)
		}
	}
}

func TestFaults(t *testing.T) {
	w := &watched{hang: make(chan struct{})}
	defer close(w.hang)
	b, place := wrapping(t, func(m module) module { w.module = m; return w })
	location, public, err := b.Create(t.Context(), place, "k", key.Ed25519)
	if err != nil {
		t.Fatal(err)
	}
	for uri, code := range map[string]string{
		"pkcs11:token=" + testhsm.Label + ";object=absent": "missing-key", "pkcs11:token=absent;object=k": "backend-unreachable",
		"pkcs11:token=" + testhsm.Label: "bad-backend", "pkcs11:object=k;pin=" + testhsm.PIN: "bad-backend",
	} {
		_, _, err := b.Attach(t.Context(), uri)
		backendtest.Fails(t, err, code, testhsm.PIN)
	}
	_, _, err = b.Create(t.Context(), "pkcs11:type=private", "pq", key.MLDSA65)
	backendtest.Fails(t, err, "unsupported-algorithm")
	_, _, err = New(nil).Attach(t.Context(), "pkcs11:object=k?module-path="+filepath.Join(t.TempDir(), "absent.so"))
	backendtest.Fails(t, err, "backend-unreachable")

	signer, err := b.Open(t.Context(), keystore.Entry{Location: location})
	if err != nil {
		t.Fatal(err)
	}
	w.drop.Store(true)
	if signature, err := signer.Sign(t.Context(), []byte("x")); err != nil || !public.Verify([]byte("x"), signature) {
		t.Errorf("after the token dropped its sessions: %v", err)
	}
	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "50ms")
	_, err = signer.Sign(t.Context(), []byte("hang"))
	backendtest.Fails(t, err, "backend-timeout")
}
