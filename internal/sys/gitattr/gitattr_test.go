package gitattr

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func newRepo(t *testing.T, files map[string]string) string {
	t.Helper()
	git := testenv.Program(t, "git")
	dir := t.TempDir()
	t.Setenv("HOME", dir)
	t.Setenv("XDG_CONFIG_HOME", dir)
	t.Setenv("GIT_CONFIG_NOSYSTEM", "1")
	if out, err := exec.Command(git, "init", "-q", dir).CombinedOutput(); err != nil {
		t.Fatalf("git init: %v: %s", err, out)
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestWhichFilesDrawAWarning(t *testing.T) {
	for _, c := range []struct {
		attributes, ignored, content string
		warns                        bool
	}{
		{attributes: "* text=auto", content: "a\n", warns: true},
		{attributes: "*.go diff=golang", content: "a\n", warns: true},
		{attributes: "* text eol=lf", content: "a\r\n", warns: true},
		{attributes: "* text eol=crlf", content: "a\n", warns: true},
		{attributes: "* text", content: "\x00\r\n", warns: true},
		{attributes: "* -text ident", content: "$Id$", warns: true},
		{attributes: "* -text filter=indent", content: "a", warns: true},
		{attributes: "* -text", content: "a\n"},
		{attributes: "* text eol=lf", content: "a\n"},
		{attributes: "* text=auto", content: "\x00\n"},
		{attributes: "* text=auto", content: "no line end"},
		{attributes: "* filter=lfs -text", content: "a\n"},
		{attributes: "* text=auto", ignored: "signed", content: "a\n"},
	} {
		dir := newRepo(t, map[string]string{".gitattributes": c.attributes, ".gitignore": c.ignored, "signed": c.content})
		if got := Check([]string{filepath.Join(dir, "signed")}); (len(got) > 0) != c.warns {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestTheHintEndsTheWarning(t *testing.T) {
	shell := testenv.Program(t, "sh")
	const name = "it's [a] $list.txt"
	dir := newRepo(t, map[string]string{".gitattributes": "* text=auto", name: "a\n"})
	paths := []string{filepath.Join(dir, name)}
	warnings := Check(paths)
	if len(warnings) != 1 {
		t.Fatalf("got %v", warnings)
	}
	_, command, _ := strings.Cut(warnings[0].Hint, "run: ")
	if out, err := exec.Command(shell, "-c", command).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v: %s", command, err, out)
	}
	if warnings := Check(paths); warnings != nil {
		t.Errorf("after %s: %v", command, warnings)
	}
}
