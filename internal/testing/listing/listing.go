// Package listing holds what is promised to the lists in internal/compat/testdata.
package listing

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

var update = flag.Bool("update", false, "add what is new to the listings; nothing is ever removed")

// Hold fails the test unless lines are exactly those of the named listing.
func Hold(t *testing.T, name string, lines []string) {
	path := filepath.Join(testenv.Root(), "internal", "compat", "testdata", name)
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range promised {
		if !slices.Contains(lines, line) {
			t.Errorf("promised in %s, and gone: %s", path, line)
		}
	}
	if *update {
		all := slices.Compact(slices.Sorted(slices.Values(append(promised, lines...))))
		if err := os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range lines {
		if !slices.Contains(promised, line) {
			t.Errorf("new, and promised for good once -update adds it to %s: %s", path, line)
		}
	}
}
