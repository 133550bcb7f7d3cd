package vault

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/fakevault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

func TestUnsuitableMountsAreRefused(t *testing.T) {
	version1 := fakevault.KVMount{Version1: true}
	forgetful := fakevault.KVMount{DeleteVersionAfter: 720 * time.Hour}
	for name, c := range map[string]struct {
		mount      fakevault.KVMount
		mayAsk     bool // about the mount
		says       string
		copiesLeft int
	}{
		"version 1":                 {mount: version1, mayAsk: true, says: "KV version 1"},
		"version 1, found out late": {mount: version1, says: "KV version 1"},
		"deleting":                  {mount: forgetful, mayAsk: true, says: "delete_version_after"},
		"deleting, found out late":  {mount: forgetful, says: "delete_version_after", copiesLeft: 1},
	} {
		t.Run(name, func(t *testing.T) {
			fake := fakevault.New(fakevault.NoMLDSA)
			fake.MountKV("team", c.mount)
			connect(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if c.mayAsk && r.Method == http.MethodPost {
					t.Error("the key was sent")
				}
				if !c.mayAsk && !strings.Contains(r.URL.Path, "/data/") {
					w.WriteHeader(http.StatusForbidden)
					return
				}
				fake.ServeHTTP(w, r)
			}))
			store := newStore(t)
			_, err := store.New(t.Context(), "k", key.Ed25519, "vault-kv:team/keys")
			backendtest.Fails(t, err, "unsuitable-mount")
			if err == nil || !strings.Contains(err.Error(), c.says) {
				t.Errorf("%v does not say %q", err, c.says)
			}
			if len(must(store.List())) != 0 || fake.Secrets("team") != c.copiesLeft {
				t.Errorf("the key is recorded, or %d copies are left", fake.Secrets("team"))
			}

			// A rerun must not suggest adopting the copy.
			if c.copiesLeft > 0 {
				_, err = store.New(t.Context(), "k", key.Ed25519, "vault-kv:team/keys")
				requireHint(t, err, "vault kv metadata delete team/keys/k")
			}
		})
	}
}

func TestAttachingNamesAVersion1Mount(t *testing.T) {
	fake := fakevault.New(fakevault.NoMLDSA)
	fake.MountKV("old", fakevault.KVMount{Version1: true})
	connect(t, fake)
	_, err := newStore(t).Attach(t.Context(), "k", "vault-kv:old/keys/k")
	backendtest.Fails(t, err, "unsuitable-mount")
	_, err = newStore(t).Attach(t.Context(), "k", "vault-kv:secret/keys/k")
	backendtest.Fails(t, err, "missing-key")
}

func TestDeleteHintReachesTheKeysOwnServer(t *testing.T) {
	const deletion = " kv metadata delete secret/k"
	for _, c := range []struct{ setting, query, want string }{
		{"VAULT_ADDR=https://a.test", "", "vault"},
		{"BAO_ADDR=https://b.test", "", "bao"},
		{"VAULT_ADDR=https://a.test", "?namespace=red", "VAULT_NAMESPACE=red vault"},
		{"VAULT_NAMESPACE=red", "?addr=https://a.test&namespace=root", "VAULT_ADDR=https://a.test VAULT_NAMESPACE= vault"},
	} {
		use(t, "", "")
		backendtest.Setenv(t, []string{c.setting})
		got := deleteCommand(must(resolveKey(kvScheme, "vault-kv:secret/k"+c.query)))
		if got != c.want+deletion {
			t.Errorf("with %s and %q: got %q, want %q", c.setting, c.query, got, c.want+deletion)
		}
	}
}

func TestAttachingAgainDoesNotClaimAnotherLocation(t *testing.T) {
	connect(t, fakevault.New(fakevault.NoMLDSA))
	private := must(key.Generate(key.Ed25519))
	store := newStore(t)
	must(store.Import(t.Context(), "k", private, "vault-kv:secret/keys"))
	must(newStore(t).Import(t.Context(), "copy", private, "vault-kv:secret/keys"))

	must(store.Attach(t.Context(), "k", "vault-kv:secret/keys/k"))
	_, err := store.Attach(t.Context(), "k", "vault-kv:secret/keys/copy")
	if codeOf(err) != "duplicate-key" {
		t.Errorf("got %v, though the record still names the first path", err)
	}
}
