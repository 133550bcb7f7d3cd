package fsx

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func createEmptyFiles(t *testing.T, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, nil, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestGlob(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	createEmptyFiles(t, "a.zip", "a.zip.ktsig", "B.ZIP", "c[1].zip", ".hidden.zip",
		"dist/linux/app", "dist/mac/app", "dist/mac/notes", "dist/readme")
	tests := map[string][]string{
		"*.zip":          {"B.ZIP", "a.zip", "c[1].zip"},
		"?.zip":          {"B.ZIP", "a.zip"},
		"c[1]*":          {"c[1].zip"},
		".*.zip":         {".hidden.zip"},
		"dist/*/app":     {"dist/linux/app", "dist/mac/app"},
		"dist/*/notes":   {"dist/mac/notes"},
		"dist/*/":        {"dist/linux/", "dist/mac/"},
		"dist/../a.z?p":  {"dist/../a.zip"},
		dir + "/dist/r*": {dir + "/dist/readme"},
		"absent.zip":     {"absent.zip"},
		"[ab].zip":       {"[ab].zip"},
		"-":              {"-"},
	}
	if runtime.GOOS == "windows" {
		volume := filepath.VolumeName(dir)
		tests[`dist\*\notes`] = []string{`dist\mac\notes`}
		tests[volume+"a*.zip"] = []string{volume + "a.zip"}
		tests[`\\?\`+dir+`\absent`] = []string{`\\?\` + dir + `\absent`}
		tests[`\\?\`+dir+`\a*.zip`] = []string{`\\?\` + dir + `\a.zip`}
	} else {
		createEmptyFiles(t, "odd/*.txt", "odd/other.txt")
		tests["odd/*.txt"] = []string{"odd/*.txt"}
	}
	samePath := func(a, b string) bool { return filepath.FromSlash(a) == filepath.FromSlash(b) }
	for pattern, want := range tests {
		got, err := Glob(pattern)
		if err != nil || !slices.EqualFunc(got, want, samePath) {
			t.Errorf("%s gives %q, %v; want %q", pattern, got, err, want)
		}
	}
	for _, pattern := range []string{"*.tar", "absent/*", "a.zip/*", "dist/*/absent", "*hidden*"} {
		got, err := Glob(pattern)
		if err == nil || fault.From(err, fault.Usage, "").Code != "not-found" || !strings.Contains(err.Error(), pattern) {
			t.Errorf("%s gives %q, %v; want an error that names it", pattern, got, err)
		}
	}
}
