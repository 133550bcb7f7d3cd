// Package testenv finds what tests need from outside the module. A test that
// lacks something skips and says why, unless KEYTURN_TEST_STRICT is set, as it
// is in CI: then it fails.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing ends the test for want of the thing described.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("KEYTURN_TEST_STRICT") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Root returns the module's folder, in or below which every test starts.
func Root() string { return root }

var root = func() string {
	dir, _ := os.Getwd() // without it, what looks there fails
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}()

// Vectors returns a path under ../shared/vectors, beside the module.
func Vectors(t testing.TB, elem ...string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", "vectors", filepath.Join(elem...))
	if _, err := os.Stat(path); err != nil {
		Missing(t, "needs the outside test data in ../shared: %v", err)
	}
	return path
}

// Program returns the path of a program on PATH.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, "needs %s on PATH", name)
	}
	return path
}
