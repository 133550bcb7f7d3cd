package file_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestFilesAsPeopleLeaveThem(t *testing.T) {
	asked := false
	dir := file.Dir{Path: t.TempDir(), WorkFactor: 2, Passphrase: func(context.Context, string, bool) ([]byte, error) {
		asked = true
		return []byte("open sesame"), nil
	}}
	k := must(key.Generate(key.Hybrid))
	name := must(dir.Store(t.Context(), "k", k))
	path := filepath.Join(dir.Path, name)
	armored, plain := must(os.ReadFile(path)), must(k.MarshalPEM())
	binary := must(io.ReadAll(armor.NewReader(bytes.NewReader(armored))))
	if got := must(io.ReadAll(must(age.Decrypt(bytes.NewReader(binary), must(age.NewScryptIdentity("open sesame")))))); !bytes.Equal(got, plain) {
		t.Fatal("age does not recover the key's PEM")
	}
	crlf := func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\n"), []byte("\r\n")) }
	for _, c := range []struct {
		name, damage string
		data         []byte
		asks         bool
	}{
		{"armored with CRLF", "", crlf(armored), true},
		{"armored with a BOM", "", append([]byte("\ufeff"), armored...), true},
		{"binary", "", binary, true},
		{"binary with CRLF", "CRLF", crlf(binary), false},
		{"empty", "empty", nil, false},
		{"armor cut", "cut short", armored[:200], false},
		{"header cut", "cut short", binary[:60], false},
		{"content cut", "passphrase is right", binary[:len(binary)-1], true},
		{"rewrapped", "rewrapped", append(append(bytes.Clone(armored[:50]), '\n'), armored[50:]...), false},
		{"costly", "work factor", bytes.Replace(binary, []byte(" 2\n"), []byte(" 30\n"), 1), true},
		{"other recipient", "not encrypted to a passphrase", bytes.Replace(binary, []byte("scrypt"), []byte("X25519"), 1), false},
		{"unencrypted", "does not start as an age file", plain, false},
	} {
		if err := os.WriteFile(path, c.data, 0o600); err != nil {
			t.Fatal(err)
		}
		asked = false
		got, err := dir.Load(t.Context(), "k", name)
		e, _ := errors.AsType[*fault.Error](err)
		switch {
		case asked != c.asks:
			t.Errorf("%s: asked for the passphrase: %t", c.name, asked)
		case c.damage == "" && !got.Public().Equal(k.Public()):
			t.Errorf("%s: %v", c.name, err)
		case c.damage != "" && (e == nil || e.Code != "damaged-key" || e.Path != path || !strings.Contains(e.Message, c.damage)):
			t.Errorf("%s: got %v, want %q", c.name, err, c.damage)
		}
	}
	for _, name := range []string{"gone.age", "../" + filepath.Base(dir.Path) + "/" + name, path, ""} {
		if _, err := dir.Load(t.Context(), "k", name); err == nil || fault.From(err, 0, "").Code != "missing-key" {
			t.Errorf("%q: %v", name, err)
		}
	}
}
