package mishap

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestLitter(t *testing.T) {
	for name, want := range map[string]string{
		".DS_Store":                "Finder",
		"img/._logo.png":           "macOS",
		"__MACOSX/img/logo.png":    "macOS",
		"img/Thumbs.db":            "Windows",
		"app.zip:Zone.Identifier":  "Windows",
		".spec.md.swp":             "Vim",
		"spec.md~":                 "editor",
		"spec.md.orig":             "git",
		".git/HEAD":                "git",
		".keyturn-AAAAAAAAAAA.tmp": "keyturn",
	} {
		if origin, ok := Litter(name); !ok || !strings.Contains(origin, want) {
			t.Errorf("%s: left by %q, want %s", name, origin, want)
		}
	}
	for _, name := range []string{"spec.md", ".gitignore", "app_1.0.orig.tar.gz", "a~b", "thumbs.dbx"} {
		if origin, ok := Litter(name); ok {
			t.Errorf("%s is taken for litter of %s", name, origin)
		}
	}
	for _, rule := range litterRules {
		for _, pattern := range rule.patterns {
			if strings.Count(pattern, "*") > 1 || pattern != strings.ToLower(pattern) {
				t.Errorf("the pattern %q can match nothing", pattern)
			}
		}
	}
}

func TestNameDifference(t *testing.T) {
	for _, c := range []struct{ a, b, want string }{
		{"app.zip", "app.zip", ""},
		{"app.zip", "apq.zip", ""},
		{"App.zip", "app.zip", "letter case"},
		{"caf\u00e9", "cafe\u0301", "Unicode form"},
		{"CAF\u00c9", "cafe\u0301", "letter case and Unicode form"},
	} {
		if got := NameDifference(c.a, c.b); got != c.want {
			t.Errorf("%q and %q: got %q, want %q", c.a, c.b, got, c.want)
		}
	}
}

func TestFindStandIn(t *testing.T) {
	for content, want := range map[string]StandIn{
		"\n\n<!DOCTYPE html><html>":                              webPage,
		"\ufeff<!-- sign in -->\n<HTML lang=en>":                 webPage,
		"\xff\xfe<\x00h\x00t\x00m\x00l\x00>\x00":                 webPage,
		"<?xml version=\"1.0\"?>\n<Error><Code>AccessDenied":     serverError,
		"404: Not Found":                                         serverError,
		"version https://git-lfs.github.com/spec/v1\noid sha256": lfsPointer,
		`{"page": "<html>"}`:                                     {},
		"":                                                       {},
	} {
		if got, _ := FindStandIn([]byte(content)); got != want {
			t.Errorf("%q: got %q, want %q", content, got.What, want.What)
		}
	}
}

func TestExplainKeepsKindCodeAndPath(t *testing.T) {
	file := filepath.Join(t.TempDir(), "trust.jwks")
	if err := os.WriteFile(file, []byte("<html>"), 0o600); err != nil {
		t.Fatal(err)
	}
	original := fault.New(fault.Usage, "bad-store", "unexpected <").At(file, 1)
	got := fault.All(ExplainFile(original, file, "a trust store"))[0]
	if got.Kind != fault.Usage || got.Code != "bad-store" || got.Error() != file+": it is a web page (HTML), not a trust store" {
		t.Errorf("got %+v", got)
	}
	if got := fault.All(Explain(original, []byte("{"), "a trust store"))[0]; got != original {
		t.Errorf("an error with another cause became %v", got)
	}
}
