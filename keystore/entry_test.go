package keystore_test

import (
	"context"
	"errors"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

func TestPrecedes(t *testing.T) {
	const keys = "https://vault.example.com:8200/v1/transit/keys/"
	for _, c := range []struct {
		earlier, later string
		want           bool
	}{
		{keys + "audit:1", keys + "audit:2", true},
		{keys + "audit:9", keys + "audit:10", true},
		{keys + "audit:2", keys + "audit:2", false},
		{keys + "audit:3", keys + "audit:2", false},
		{keys + "other:1", keys + "audit:2", false},
		{keys + "audit:x", keys + "audit:2", false},
		{"key-0000000000000001", "key-0000000000000002", false},
		{"key-0000000000000001", keys + "audit:2", false},
		{keys + "audit:1", "key-0000000000000002", false},
		{"", "", false},
	} {
		got := keystore.Entry{LedgerKeyID: c.earlier}.Precedes(keystore.Entry{LedgerKeyID: c.later})
		if got != c.want {
			t.Errorf("%q precedes %q: got %t", c.earlier, c.later, got)
		}
	}
}

func TestBeforeRecordSeesAKeyFirstAndCanRefuseIt(t *testing.T) {
	home := t.TempDir()
	store := keystore.Open(home, keystore.Options{
		ScryptWorkFactor: 1,
		Passphrase:       func(context.Context, string, bool) ([]byte, error) { return []byte("pw"), nil },
	})
	refusal := errors.New("no room for a note")
	store.BeforeRecord(func(e keystore.Entry) error {
		if _, err := store.Find(e.Name); !errors.Is(err, keystore.ErrNotFound) || e.Name != e.Public.ID() {
			t.Errorf("the key %q is already recorded, or is not named by its id: %v", e.Name, err)
		}
		return refusal
	})
	if _, err := store.New(t.Context(), "", key.Ed25519, ""); !errors.Is(err, refusal) {
		t.Fatalf("got %v, want the refusal", err)
	}
	if left, _ := filepath.Glob(filepath.Join(home, "keys", "key-*")); len(left) != 0 {
		t.Errorf("the refused key left %q", left)
	}
	store.BeforeRecord(nil)
	if _, err := store.New(t.Context(), "", key.Ed25519, ""); err != nil {
		t.Fatal(err)
	}
}
