package vault

import (
	"encoding/pem"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/fakevault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

// destination returns the server and the token of a call about a key with the given address.
func destination(keyAddr string) (addr, token string) {
	r, err := ref{addr: keyAddr}.resolve()
	if err != nil {
		return "", ""
	}
	return r.addr, must(readToken(r.family))
}

func TestWhichFamilyIsUsed(t *testing.T) {
	const both = "VAULT_ADDR=http://v VAULT_TOKEN=v BAO_ADDR=http://b BAO_TOKEN=b"
	for _, c := range []struct{ env, keyAddr, addr, token string }{
		{"BAO_ADDR=http://b BAO_TOKEN=b", "", "http://b", "b"},
		{"BAO_ADDR=http://b BAO_TOKEN=b", "http://k", "http://b", "b"},
		{"BAO_TOKEN=b", "http://k", "http://k", "b"},
		{"BAO_TOKEN=b VAULT_TOKEN=v", "http://k", "http://k", "v"},
		{both, "", "http://v", "v"},
		{both, "http://k", "http://v", "v"},
		{both, "http://b", "http://b", "b"},
		{"VAULT_ADDR=http://b/ BAO_ADDR=http://b BAO_TOKEN=b", "", "http://b", "b"},
		{"BAO_ADDR=http://b VAULT_TOKEN=v", "", "http://b", ""},
		{"BAO_ADDR=http://b VAULT_TOKEN=v", "http://k", "http://k", "v"},
		{"BAO_ADDR=http://b VAULT_TOKEN=v", "http://b", "http://b", "v"},
		{"BAO_ADDR=http://b", "http://b", "http://b", ""},
		{"VAULT_ADDR=http://v BAO_TOKEN=b", "", "http://v", ""},
	} {
		use(t, "", "")
		backendtest.Setenv(t, strings.Fields(c.env))
		if addr, token := destination(c.keyAddr); addr != c.addr || token != c.token {
			t.Errorf("%s, with a key at %q: the token %q goes to %s", c.env, c.keyAddr, token, addr)
		}
	}
}

func TestNoTokenGoesToTheOtherFamilysServer(t *testing.T) {
	settings := []string{"VAULT_ADDR=http://v", "VAULT_TOKEN=v", "BAO_ADDR=http://b", "BAO_TOKEN=b"}
	for subset := range 1 << len(settings) {
		use(t, "", "")
		for i := range settings {
			if subset&(1<<i) != 0 {
				backendtest.Setenv(t, settings[i:i+1])
			}
		}
		for _, keyAddr := range []string{"", "http://v", "http://b", "http://k"} {
			addr, token := destination(keyAddr)
			if addr == keyAddr && os.Getenv("VAULT_ADDR") == "" && token == "v" {
				continue // the key names that server itself, and nothing ties the token to another
			}
			if token == "v" && addr == os.Getenv("BAO_ADDR") || token == "b" && addr == os.Getenv("VAULT_ADDR") {
				t.Errorf("settings %04b, with a key at %q: the token %q goes to %s", subset, keyAddr, token, addr)
			}
		}
	}
}

func TestTheBaoSettings(t *testing.T) {
	server := httptest.NewTLSServer(fakevault.New(fakevault.OpenBao, "transit"))
	defer server.Close()
	caFile := filepath.Join(t.TempDir(), "ca.pem")
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	if err := os.WriteFile(caFile, certificate, 0o600); err != nil {
		t.Fatal(err)
	}
	use(t, "", fakevault.Token)
	backendtest.Setenv(t, []string{"BAO_ADDR=" + server.URL, "BAO_NAMESPACE=team", "BAO_CACERT=" + caFile})
	store := newStore(t)
	_, err := store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit")
	backendtest.Fails(t, err, "backend-denied")
	requireHint(t, err, "set BAO_TOKEN")

	t.Setenv("BAO_TOKEN", fakevault.Token)
	e := must(store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit"))
	if want := server.URL + "/v1/team/transit/keys/k:1"; e.LedgerKeyID != want {
		t.Errorf("its id is %s, want %s", e.LedgerKeyID, want)
	}
	if err := sign(t, store, e); err != nil {
		t.Error(err)
	}
}
