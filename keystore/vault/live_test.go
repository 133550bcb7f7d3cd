//go:build livevault

package vault

import (
	"cmp"
	"os"
	"testing"
)

// docs/vault.md says how to run this.
func TestLiveServer(t *testing.T) {
	addr := os.Getenv("KEYTURN_TEST_VAULT_ADDR")
	if addr == "" {
		t.Fatal("set KEYTURN_TEST_VAULT_ADDR to run the conformance suite against a live server")
	}
	t.Setenv("VAULT_ADDR", addr)
	t.Setenv("VAULT_TOKEN", cmp.Or(os.Getenv("KEYTURN_TEST_VAULT_TOKEN"), "unset"))
	algorithms := all
	if os.Getenv("KEYTURN_TEST_VAULT_MLDSA") == "" {
		algorithms = all[:1]
	}
	transit := cmp.Or(os.Getenv("KEYTURN_TEST_VAULT_TRANSIT"), "vault-transit:transit/")
	kv := cmp.Or(os.Getenv("KEYTURN_TEST_VAULT_KV"), "vault-kv:secret/keyturn-test")
	conform(t, transit, kv, algorithms)
}
