package keystore_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

func fileNames(dir string) []string {
	var names []string
	for _, f := range must(os.ReadDir(dir)) {
		names = append(names, f.Name())
	}
	return names
}

func TestRerunClearsAnUnrecordedKey(t *testing.T) {
	k := must(key.Generate(key.Ed25519))
	for name, c := range map[string]struct {
		run   func(home string) error
		files int
	}{
		"new":    {func(home string) error { return failure(store(home).New(t.Context(), "a", key.Ed25519, "")) }, 2},
		"import": {func(home string) error { return failure(store(home).Import(t.Context(), "a", k, "")) }, 2},
		"pair":   {func(home string) error { return failure(store(home).NewPair(t.Context(), "a", "file", "file")) }, 3},
	} {
		home := t.TempDir()
		dir := filepath.Join(home, "keys")
		check(t, c.run(home))
		// This is the state just before the last step.
		check(t, os.Rename(filepath.Join(dir, "a.json"), filepath.Join(dir, ".pending-record")))
		check(t, c.run(home))
		if got := fileNames(dir); len(got) != c.files {
			t.Errorf("%s left %q", name, got)
		}
		check(t, failure(store(home).Signer(t.Context(), must(store(home).Find("a")))))
	}
}

func TestOnlyUnusedKeyFilesAreCleared(t *testing.T) {
	home := t.TempDir()
	dir := filepath.Join(home, "keys")
	restored := must(store(home).New(t.Context(), "restored", key.Ed25519, ""))
	bare := must(store(home).New(t.Context(), "bare", key.Ed25519, ""))
	check(t, os.Remove(filepath.Join(dir, "bare.json")))
	check(t, os.WriteFile(filepath.Join(dir, ".pending-record"), must(os.ReadFile(filepath.Join(dir, "restored.json"))), 0o600))
	must(store(home).New(t.Context(), "next", key.Ed25519, ""))
	if got := fileNames(dir); !slices.Contains(got, restored.Location) || !slices.Contains(got, bare.Location) || len(got) != 5 {
		t.Errorf("the folder has %q", got)
	}
}

func TestLitterIsPassedOver(t *testing.T) {
	home := t.TempDir()
	dir := filepath.Join(home, "keys")
	must(store(home).New(t.Context(), "a", key.Ed25519, ""))
	record := must(os.ReadFile(filepath.Join(dir, "a.json")))
	for _, name := range []string{"a copy.json", "a (1).json", "a.json~", "a.json.bak"} {
		check(t, os.WriteFile(filepath.Join(dir, name), record, 0o600))
	}
	for _, name := range []string{"._a.json", ".DS_Store", "Thumbs.db"} {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte{0, 5, 22, 7}, 0o600))
	}
	if entries := must(store(home).List()); len(entries) != 1 {
		t.Errorf("listed %d keys", len(entries))
	}
}

func TestEmptyHomeIsNotTheCurrentFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	wantFault(t, failure(store("").List()), fault.Usage, "no-home", "empty")
	wantFault(t, failure(store("").New(t.Context(), "", key.Ed25519, "")), fault.Usage, "no-home", "empty")
	if got := fileNames("."); got != nil {
		t.Errorf("wrote %q", got)
	}
}
