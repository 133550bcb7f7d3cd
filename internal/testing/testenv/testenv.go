// Package testenv finds what tests need from outside the module. A test that
// lacks something skips and says why, unless KEYTURN_TEST_STRICT is set, as it
// is in CI: then it fails. The one exception is a clone with no ../shared beside
// it, where the tests of outside data always skip.
package testenv

import (
	"errors"
	"io/fs"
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

var root = findRoot()

func findRoot() string {
	dir, _ := os.Getwd() // If this fails, so does each test that looks in the folder.
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}

// NoShared is the reason that a test gives when it skips because ../shared is absent.
// It is the only skip that CI allows.
const NoShared = "needs the outside test data, and there is no folder ../shared"

// Vectors returns a path under ../shared/vectors, beside the module. The test skips if
// there is no ../shared at all. If that folder lacks the path, the path is [Missing].
func Vectors(t testing.TB, elem ...string) string {
	t.Helper()
	shared := filepath.Join(Root(), "..", "shared")
	if _, err := os.Lstat(shared); errors.Is(err, fs.ErrNotExist) {
		t.Skip(NoShared)
	}
	path := filepath.Join(shared, "vectors", filepath.Join(elem...))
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
