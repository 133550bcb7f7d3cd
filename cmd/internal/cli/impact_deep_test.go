//go:build unix

package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Past a few dozen targets, impact finds them by one walk of the catalog.
func TestImpactFindsEveryTargetOfADeepTree(t *testing.T) {
	t.Parallel()
	s := newSite(t, newUser(t))
	const depth = 40
	if err := os.MkdirAll(filepath.Join(s.dir, "catalog", strings.Repeat("d/", depth)), 0o755); err != nil {
		t.Fatal(err)
	}
	var files []string
	for i := range depth {
		files = append(files, fmt.Sprintf("%sf%d", strings.Repeat("d/", i+1), i))
		s.write(files[i])
	}
	writeAtom(t, filepath.Join(s.dir, "catalog", "later"), "acme/rfc/one")
	const atom = "later/compositions/rfc/one@1.0.0"
	s.run("keyturn init --name acme")
	s.run("keyturn sign " + atom + " " + strings.Join(files, " "))

	report := s.run("keyturn impact acme --json")
	for _, path := range append(files, atom) {
		if strings.Count(report, `{"path":"`+path+`","kind"`) != 1 {
			t.Errorf("%s is not listed once", path)
		}
	}
	if got := strings.Count(report, "without the key it needs"); got != depth+1 {
		t.Errorf("%d items depend on the key; want %d", got, depth+1)
	}
}
