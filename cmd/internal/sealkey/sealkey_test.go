package sealkey

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/keystore/file"
)

func TestAMacOSTwinIsNotTheKey(t *testing.T) {
	dir := &file.Dir{Path: t.TempDir(), WorkFactor: 1, Passphrase: func(context.Context, string, bool) ([]byte, error) {
		return []byte("pw"), nil
	}}
	first, err := Open(t.Context(), dir, "seal")
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir.Path, "._key.age"), []byte{0, 5, 22, 7}, 0o600); err != nil {
		t.Fatal(err)
	}
	if again, err := Open(t.Context(), dir, "seal"); err != nil || !bytes.Equal(first, again) {
		t.Errorf("the secret changed, or failed to open: %v", err)
	}
}
