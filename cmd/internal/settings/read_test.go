package settings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

// writeConfig returns the root of a new catalog, and the path of its settings file.
func writeConfig(t *testing.T, content string) (root, path string) {
	t.Helper()
	root = t.TempDir()
	path = filepath.Join(root, ".atoms", "config.toml")
	if err := os.Mkdir(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return root, path
}

func setUserHome(t *testing.T, home string) {
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
}

// usageError returns err, which must be of the kind that exits with 4.
func usageError(t *testing.T, err error) *fault.Error {
	t.Helper()
	if err == nil || fault.All(err)[0].Kind != fault.Usage {
		t.Fatalf("got %v, want a usage error", err)
	}
	return fault.All(err)[0]
}

func TestHome(t *testing.T) {
	user := t.TempDir()
	setUserHome(t, user)
	for variable, want := range map[string]string{"": filepath.Join(user, ".atoms"), "elsewhere": "elsewhere"} {
		t.Setenv("KEYTURN_HOME", variable)
		if got, err := Home(); err != nil || got != want {
			t.Errorf("got %q and %v, want %q", got, err, want)
		}
	}
	setUserHome(t, "")
	t.Setenv("KEYTURN_HOME", "")
	_, err := Home()
	if e := usageError(t, err); e.Code != "no-home" || !strings.Contains(e.Hint, "KEYTURN_HOME") {
		t.Errorf("got %+v", e)
	}
}

func TestReadAppliesSettings(t *testing.T) {
	user := t.TempDir()
	setUserHome(t, user)
	const everything = "[catalog]\nroot = 'r'\n[keys]\ndefault_key = 'k'\ndefault_backend = 'vault-kv:secret'\n" +
		"[output]\njson = true\n[identity]\nexperimental = true\n[backends]\nhsm = 'pkcs11:token=ci'\n"
	all := Settings{CatalogRoot: "r", DefaultKey: "k", DefaultBackend: "vault-kv:secret", JSON: true, Experimental: true}
	all.Places = Places{HSM: "pkcs11:token=ci", userDefault: "vault-kv:secret"}
	for content, want := range map[string]Settings{
		"":         {},
		everything: all,
		"\ufeff" + strings.ReplaceAll(everything, "\n", "\r\n"): all,
		"keys.default_key = '  k '":                             {DefaultKey: "k"},
		"output = { json = true }":                              {JSON: true},
		"catalog.root = '~/atoms'":                              {CatalogRoot: filepath.Join(user, "atoms")},
		"catalog.root = '~other/atoms'":                         {CatalogRoot: "~other/atoms"},

		// These belong to other tools that share the file.
		"catalog.default = 'a'\ncache.path = 'b'\ncache.draft_ttl_seconds = 5": {},
	} {
		_, path := writeConfig(t, content)
		var got Settings
		if warnings, err := got.Read(path, true); err != nil || warnings != nil || got != want {
			t.Errorf("%q: got %+v, %v and %v", content, got, warnings, err)
		}
	}
}

func TestUnknownSettingsAreNamedAndTheRestApplied(t *testing.T) {
	_, path := writeConfig(t, "json = true\n[keys]\ndefault_key = 'k'\nfavourite_backend = 'file'\n")
	var s Settings
	warnings, err := s.Read(path, true)
	if err != nil || len(warnings) != 2 || s != (Settings{DefaultKey: "k"}) {
		t.Fatalf("got %+v, %v and %v", s, warnings, err)
	}
	for i, want := range []struct {
		name string
		line int
	}{{"json", 1}, {"keys.favourite_backend", 4}} {
		w := warnings[i]
		if w.Code != "unknown-setting" || w.Message != "unknown setting "+want.name || w.Line != want.line {
			t.Errorf("got %+v, want %+v", w, want)
		}
		if !strings.Contains(w.Hint, "keys.default_backend") || strings.Contains(w.Hint, "cache.") {
			t.Errorf("the hint should list only keyturn's settings: %s", w.Hint)
		}
	}
}

func TestABadFileIsAnErrorEvenIfItIsOptional(t *testing.T) {
	for _, c := range []struct {
		content, says string
		line          int
	}{
		{"[output]\njson = 'yes'", "output.json: expected boolean, found string", 2},
		{"keys.default_key = 7", "expected string, found integer", 1},
		{"cache.draft_ttl_seconds = 'x'", "expected integer, found string", 1},
		{"\n[keys\n", "not valid TOML", 2},
		{strings.Repeat("#", maxSize+1), "config.toml", 0},
	} {
		_, path := writeConfig(t, c.content)
		_, err := new(Settings).Read(path, false)
		e := usageError(t, err)
		if !strings.Contains(e.Error(), c.says) || !strings.Contains(e.Error(), path) || e.Line != c.line {
			t.Errorf("%.40q: got %v at line %d", c.content, e, e.Line)
		}
	}
}

func TestAMissingFileMattersOnlyIfItIsRequired(t *testing.T) {
	path := filepath.Join(t.TempDir(), "config.toml")
	var s Settings
	if warnings, err := s.Read(path, false); err != nil || warnings != nil || s != (Settings{}) {
		t.Errorf("got %+v, %v and %v", s, warnings, err)
	}
	_, err := s.Read(path, true)
	if e := usageError(t, err); !strings.Contains(e.Error(), path) {
		t.Errorf("the error does not name the file: %v", e)
	}
	if warnings, err := s.ReadCatalog(t.TempDir(), path); err != nil || warnings != nil {
		t.Errorf("a catalog without settings gave %v and %v", warnings, err)
	}
}

func TestWhatACatalogMayOverride(t *testing.T) {
	user := Settings{CatalogRoot: "mine", DefaultKey: "k", DefaultBackend: "vault-kv:secret", JSON: true}
	for _, c := range []struct {
		content string
		change  func(*Settings)
		warning string
		refused bool
	}{
		{content: "keys.default_key = 'theirs'", change: func(s *Settings) { s.DefaultKey = "theirs" }},
		{content: "output.json = false", change: func(s *Settings) { s.JSON = false }},
		{content: "keys.default_backend = 'file'", change: func(s *Settings) { s.DefaultBackend = "file" }},
		{content: "keys.default_backend = 'vault-kv:secret'"},
		{content: "catalog.root = 'theirs'", warning: "ignored-setting"},
		{content: "identity.experimental = true", warning: "ignored-setting"},
		{content: "keys.other = 1", warning: "unknown-setting"},
		{content: "keys.default_key = 'theirs'\nkeys.default_backend = 'pkcs11:module-path=a.so'", refused: true},
		{content: "keys.default_key = 'theirs'\noutput.json = 1", refused: true},
	} {
		root, _ := writeConfig(t, c.content)
		want := user
		if c.change != nil {
			c.change(&want)
		}
		got := user
		warnings, err := got.ReadCatalog(root, "")
		codes := ""
		for _, w := range warnings {
			codes += w.Code
		}
		if got != want || codes != c.warning || (err != nil) != c.refused {
			t.Errorf("%q: got %+v, %v and %v", c.content, got, warnings, err)
		}
	}
}

func TestTheUsersOwnFileIsNotReadAsACatalogs(t *testing.T) {
	root, path := writeConfig(t, "keys.default_backend = 'vault-kv:secret'\nunknown = 1")
	t.Chdir(root)
	var s Settings
	if warnings, err := s.ReadCatalog(".", path); err != nil || warnings != nil || s != (Settings{}) {
		t.Errorf("got %+v, %v and %v", s, warnings, err)
	}
}
