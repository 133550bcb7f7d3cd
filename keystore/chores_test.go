package keystore

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

func always(passphrase string) PassphraseFunc {
	return func(context.Context, string, bool) ([]byte, error) { return []byte(passphrase), nil }
}

func openWith(home, passphrase string) *Store {
	return Open(home, Options{Passphrase: always(passphrase), ScryptWorkFactor: 1})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestChangePassphraseFinishesAPairAndItsCustodian(t *testing.T) {
	home := t.TempDir()
	pair, err := openWith(home, "old").NewPair(t.Context(), "pair", "file", "file")
	must(t, err)
	custodian := &file.Dir{
		Path: filepath.Join(home, "custodian", pair.Public.ID()), Passphrase: always("old"), WorkFactor: 1,
	}
	sealKey, err := key.Generate(key.Ed25519)
	must(t, err)
	sealFile, err := custodian.Store(t.Context(), "seal", sealKey)
	must(t, err)

	// A run that was cut off has changed one half.
	_, err = openWith(home, "old").ChangePassphrase(t.Context(), pair.Parts()[0], always("new"))
	must(t, err)
	change, err := openWith(home, "old").ChangePassphrase(t.Context(), pair, always("new"))
	must(t, err)
	if len(change.Changed) != 3 {
		t.Errorf("changed %v; want both halves and the custodian's file", change.Changed)
	}
	_, err = openWith(home, "new").Signer(t.Context(), pair)
	must(t, err)
	custodian.Passphrase = always("new")
	_, err = custodian.Load(t.Context(), "seal", sealFile)
	must(t, err)
}

func TestDestroyedPairComesBackFromItsBackup(t *testing.T) {
	store := openWith(t.TempDir(), "words")
	pair, err := store.NewPair(t.Context(), "pair", "file", "file")
	must(t, err)
	path := filepath.Join(t.TempDir(), "pair.age")
	must(t, store.WriteBackup(t.Context(), pair, path, nil))
	done, err := store.Destroy(t.Context(), pair)
	must(t, err)
	if _, err := store.Signer(t.Context(), pair); !hasCode(err, "destroyed-key") || len(done.Erased) != 2 {
		t.Fatalf("after erasing %v, unlocking gives %v", done.Erased, err)
	}

	sealed, err := os.ReadFile(path)
	must(t, err)
	backup, err := store.OpenBackup(t.Context(), path, sealed, nil)
	must(t, err)
	_, err = store.Restore(t.Context(), backup, "", "")
	must(t, err)
	_, err = store.Signer(t.Context(), pair)
	must(t, err)
	elsewhere, err := openWith(t.TempDir(), "other").Restore(t.Context(), backup, "", "")
	must(t, err)
	if elsewhere.Name != "pair" || !elsewhere.CreatedAt.Equal(pair.CreatedAt) {
		t.Errorf("restored as %s, made at %v; want the name and age that it had", elsewhere.Name, elsewhere.CreatedAt)
	}
}

func FuzzParseBackup(f *testing.F) {
	private, err := key.NewPrivateKey(key.Ed25519, make([]byte, 32))
	must(f, err)
	pem, err := private.MarshalPEM()
	must(f, err)
	f.Add(pem)
	f.Add(append([]byte(backupFormat+"\nname: release\ncreated: 2026-01-02T03:04:05Z\n"), pem...))
	f.Fuzz(func(t *testing.T, plain []byte) {
		backup, err := parseBackup(plain)
		if err == nil && backup.Name != "" {
			must(t, checkName(backup.Name, backup.Key.Public()))
		}
	})
}
