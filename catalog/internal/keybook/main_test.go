package keybook

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func TestMain(m *testing.M) {
	testenv.SeedRapid()
	m.Run()
}

var now = time.Date(2026, 12, 20, 9, 30, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantCodes(t testing.TB, err error, want ...string) {
	t.Helper()
	var got []string
	for _, e := range fault.All(err) {
		got = append(got, e.Code)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q (%v), want %q", got, err, want)
	}
}

func person(n int) *key.PrivateKey {
	seed := sha256.Sum256(fmt.Append(nil, n))
	return must(key.NewPrivateKey(key.MLDSA65, seed[:]))
}

func maintainer(k key.Signer) trust.Key { return Entry(k.Public(), trust.Maintainer, "file", now) }

func holding(signers ...key.Signer) Keyring {
	return func(_ context.Context, k trust.Key) (key.Signer, error) {
		for _, s := range signers {
			if s.Public().Equal(k.Public) {
				return s, nil
			}
		}
		return nil, nil
	}
}

func read(root, name string) string { return string(must(os.ReadFile(filepath.Join(root, name)))) }

func write(root, name, content string) {
	must(0, os.WriteFile(filepath.Join(root, name), []byte(content), 0o644))
}

// start begins a catalog whose maintainer is person(0). An empty manifest is none.
func start(t testing.TB, manifest string) *Book {
	t.Helper()
	root := t.TempDir()
	if manifest != "" {
		write(root, ManifestFile, manifest)
	}
	b, _, err := Init(t.Context(), root, InitOptions{
		Now: now, Keys: holding(person(0)), FirstKey: func(*Book, *trust.Policy) (trust.Key, error) { return maintainer(person(0)), nil },
	})
	wantCodes(t, err)
	return b
}
