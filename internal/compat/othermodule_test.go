package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func TestAnotherModuleRotatesAKeyAndKeepsThePin(t *testing.T) {
	t.Parallel()
	read := func(elem ...string) string {
		data, err := os.ReadFile(filepath.Join(elem...))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	// It requires what we require, so nothing has to be fetched.
	ours := strings.TrimSuffix(module, "/")
	goMod := strings.Replace(read(testenv.Root(), "go.mod"), "module "+ours, "module example.com/other", 1) +
		"\nrequire " + ours + " v0.0.0\nreplace " + ours + " => " + strconv.Quote(testenv.Root()) + "\n"
	dir := t.TempDir()
	for name, content := range map[string]string{
		"go.mod":  goMod,
		"go.sum":  read(testenv.Root(), "go.sum"),
		"main.go": read("testdata", "othermodule", "main.go"),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), "go", "run", ".", t.TempDir())
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "GOWORK=off")
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "signed by the new key: true") {
		t.Errorf("%v\n%s", err, out)
	}
}
