package vault

import (
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/fakevault"
	"github.com/keyturn/keyturn/internal/testing/flaky"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

var all = []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func use(t *testing.T, addr, token string) {
	home := t.TempDir()
	backendtest.Setenv(t, []string{"VAULT_ADDR=" + addr, "VAULT_TOKEN=" + token, "VAULT_NAMESPACE=", "VAULT_CACERT=", "HOME=" + home, "USERPROFILE=" + home})
	backendtest.Setenv(t, []string{"BAO_ADDR=", "BAO_TOKEN=", "BAO_NAMESPACE=", "BAO_CACERT="})
}

func newStore(t *testing.T) *keystore.Store {
	return keystore.Open(t.TempDir(), keystore.Options{Backends: map[string]keystore.Backend{transitScheme: NewTransit(), kvScheme: NewKV()}})
}

func conform(t *testing.T, transit, kv string, algorithms []key.Algorithm) {
	t.Run("transit", func(t *testing.T) {
		backendtest.Run(t, backendtest.Config{Kind: transitScheme, Backend: NewTransit(), URI: transit, Algorithms: algorithms, InMemory: func(key.Algorithm) bool { return false }})
	})
	t.Run("kv", func(t *testing.T) {
		backendtest.Run(t, backendtest.Config{Kind: kvScheme, Backend: NewKV(), URI: kv, Algorithms: all, InMemory: func(key.Algorithm) bool { return true }})
	})
}

func TestConformance(t *testing.T) {
	for name, dialect := range map[string]fakevault.Dialect{"openbao": fakevault.OpenBao, "enterprise": fakevault.Enterprise} {
		t.Run(name, func(t *testing.T) {
			use(t, flaky.New(t, fakevault.New(dialect, "team/signing")).URL, fakevault.Token)
			conform(t, "vault-transit:team/signing/", "vault-kv:secret/keys", all)
		})
	}
}

func status(code int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(code)
		fmt.Fprint(w, strings.ReplaceAll(body, "TOKEN", r.Header.Get("X-Vault-Token")))
	}
}

func TestFaults(t *testing.T) {
	fake := fakevault.New(fakevault.NoMLDSA, "transit")
	server := flaky.New(t, fake)
	use(t, server.URL, fakevault.Token)
	store := newStore(t)
	e := must(store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit/k"))
	must(store.New(t.Context(), "other", key.Ed25519, "vault-transit:transit"))
	if want := server.URL + "/v1/transit/keys/k:1"; e.LedgerKeyID != want || e.Provenance() != "vault-transit" {
		t.Errorf("its id is %s, and its provenance %s", e.LedgerKeyID, e.Provenance())
	}
	e.CreatedAt = e.CreatedAt.Add(-lagAllowance) // so that a missing key is not waited for
	signer := must(store.Signer(t.Context(), e))
	via := func(path string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) { r.URL.Path = path; fake.ServeHTTP(w, r) }
	}
	for _, c := range []struct {
		code           string
		spoiled, calls int
		instead        http.HandlerFunc
	}{
		{"", 2, 3, status(429, "")},
		{"", 1, 2, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }},
		{"", 1, 1, func(w http.ResponseWriter, r *http.Request) {
			if body := string(must(io.ReadAll(r.Body))); body != `{"input":"eA==","key_version":1}` {
				t.Errorf("sent %s", body)
			} else {
				r.Body = io.NopCloser(strings.NewReader(body))
			}
			fake.ServeHTTP(w, r)
		}},
		{"", 6, 7, status(412, `{"errors":["required index state not present"]}`)},
		{"", 2, 3, status(500, `{"errors":["leadership lost"]}`)},
		{"backend-failed", 9, 4, status(500, `{"errors":["internal error"]}`)},
		{"backend-denied", 9, 1, status(500, `{"errors":["version is less than the minimum encryption key version"]}`)},
		{"backend-sealed", 9, 1, status(503, `{"errors":["Vault is sealed"]}`)},
		{"backend-denied", 9, 1, status(403, `{"errors":["permission denied for TOKEN"]}`)},
		{"backend-failed", 9, 1, status(200, `<html>`)},
		{"backend-failed", 9, 1, func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "http://127.0.0.1:1/", http.StatusTemporaryRedirect)
		}},
		{"missing-key", 9, 1, via("/v1/transit/sign/gone")},
		{"missing-key", 9, 1, via("/v1/unmounted/sign/k")},
		{"wrong-key", 9, 1, via("/v1/transit/sign/other")},
		{"wrong-key", 9, 1, status(200, `{"data":{"signature":"vault:v2:eA=="}}`)},
	} {
		server.Spoil(c.spoiled, c.instead)
		if _, err := signer.Sign(t.Context(), []byte("x")); c.code != "" {
			backendtest.Fails(t, err, c.code, fakevault.Token)
		} else if err != nil {
			t.Error(err)
		}
		if server.Calls() != c.calls {
			t.Errorf("%q took %d calls, want %d", c.code, server.Calls(), c.calls)
		}
	}

	server.Spoil(0, nil)
	_, err := store.New(t.Context(), "pq", key.MLDSA65, "vault-transit:transit")
	if backendtest.Fails(t, err, "unsupported-algorithm"); !strings.Contains(fault.All(err)[0].Hint, "vault-kv") {
		t.Errorf("no pointer to KV: %v", err)
	}
	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "50ms")
	server.Spoil(9, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body); <-r.Context().Done() })
	_, err = signer.Sign(t.Context(), []byte("x"))
	backendtest.Fails(t, err, "backend-timeout")
}

func TestTheUsualSettings(t *testing.T) {
	fake := fakevault.New(fakevault.NoMLDSA, "transit")
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Vault-Namespace") != "admin/team" {
			t.Errorf("the namespace is %q", r.Header.Get("X-Vault-Namespace"))
		}
		fake.ServeHTTP(w, r)
	}))
	defer server.Close()
	use(t, server.URL+"/", "")
	t.Setenv("VAULT_NAMESPACE", "admin/team/")
	store := newStore(t)
	create := func() (keystore.Entry, error) {
		return store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit")
	}
	write := func(name string, data []byte) string {
		path := filepath.Join(os.Getenv("HOME"), name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	_, err := create()
	backendtest.Fails(t, err, "backend-unreachable")
	t.Setenv("VAULT_CACERT", write("ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	_, err = create()
	backendtest.Fails(t, err, "backend-denied")
	write(".vault-token", []byte("\ufeff"+fakevault.Token+"\r\n"))
	e := must(create())

	backendtest.Setenv(t, []string{"VAULT_ADDR=", "VAULT_NAMESPACE="}) // the record has both
	must(must(store.Signer(t.Context(), e)).Sign(t.Context(), nil))
}

func FuzzParse(f *testing.F) {
	for _, s := range []string{"vault-kv:a/b/c?mount=a/b&version=2&addr=https://h:1/p&namespace=n", "vault-transit:a/b/", "vault-transit:a/../b", "vault-kv:a?token=x"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, uri string) {
		for _, scheme := range []string{transitScheme, kvScheme} {
			if r, err := parse(scheme, uri); err == nil && len(r.String()) <= maxURI {
				if again, err := parse(scheme, r.String()); err != nil || again != r {
					t.Errorf("%q is %+v, and %s is %+v, %v", uri, r, r, again, err)
				}
			}
		}
	})
}
