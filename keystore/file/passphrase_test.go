package file

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

func dirWith(path, passphrase string) *Dir {
	return &Dir{Path: path, WorkFactor: 1, Passphrase: func(context.Context, string, bool) ([]byte, error) {
		return []byte(passphrase), nil
	}}
}

func TestEverySpellingOpensAKey(t *testing.T) {
	k, err := key.Generate(key.Ed25519)
	if err != nil {
		t.Fatal(err)
	}
	plain, err := k.MarshalPEM()
	if err != nil {
		t.Fatal(err)
	}
	folder := t.TempDir()
	// lockExactly makes a file as release 0.1 did, with the very bytes given.
	lockExactly := func(passphrase string) string {
		sealed, err := encrypt(plain, passphrase, 1)
		if err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(folder, "old.age"), sealed, 0o600); err != nil {
			t.Fatal(err)
		}
		return "old.age"
	}
	opens := func(name, passphrase string) bool {
		_, err := dirWith(folder, passphrase).Load(t.Context(), "k", name)
		return err == nil
	}

	usual := []string{"caf\u00e9", "caf\u00e9\n", "caf\u00e9\r\n", "caf\u00e9\r", "cafe\u0301", "cafe\u0301\r\n"}
	all := append([]string{"\ufeffcafe\u0301\r\n", "\ncaf\u00e9\n\n"}, usual...)
	for _, chosen := range all {
		name, err := dirWith(folder, chosen).Store(t.Context(), "k", k)
		if err != nil {
			t.Fatal(err)
		}
		for _, given := range all {
			if !opens(name, given) {
				t.Errorf("%q does not open a key made with %q", given, chosen)
			}
		}
		if opens(name, "cafe") || opens(name, "caf\u00e9 ") {
			t.Errorf("another passphrase opens a key made with %q", chosen)
		}
	}
	for _, chosen := range usual {
		name := lockExactly(chosen)
		for _, given := range all {
			if !opens(name, given) {
				t.Errorf("%q does not open an old key made with %q", given, chosen)
			}
		}
	}
	for _, odd := range []string{"\n", "\ufeffpw\r", "\xff\xfe\n", "a\nb\n\n", "\u212b e\u0301 \u00e9"} {
		if !opens(lockExactly(odd), odd) {
			t.Errorf("an old key made with %q no longer opens", odd)
		}
	}

	if _, err := dirWith(folder, "\r\n").Store(t.Context(), "k", k); err == nil || fault.From(err, 0, "").Code != "empty-passphrase" {
		t.Errorf("a line end alone as a new passphrase: %v", err)
	}
}
