package artifact

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

// writePack makes a folder of files, each of which holds its own name.
func writePack(t *testing.T, names ...string) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range names {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(name), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestAnEmptyPathIsNoPackFolder(t *testing.T) {
	t.Chdir(writePack(t, "a"))
	files := vectorMust(ListFiles(".", nil))
	if _, err := ListFiles("", nil); err == nil || fault.From(err, 0, "").Kind != fault.Usage {
		t.Error(err)
	}
	if r := CheckFiles("", files); r.Intact || r.Errors[0].Code != "usage" {
		t.Error(r)
	}
}

func TestOnlyTheManifestItselfIsSkipped(t *testing.T) {
	dir := writePack(t, "m.json", "sub/a")
	manifest := filepath.Join(dir, "m.json")
	files := vectorMust(ListFiles(dir, nil, manifest))
	if err := os.Link(manifest, filepath.Join(dir, "sub", "m.json")); err != nil {
		t.Skip("no hard links here:", err)
	}
	if r := CheckFiles(dir, files, manifest); !slices.Equal(r.Unlisted, []string{"sub/m.json"}) {
		t.Error(r.Unlisted)
	}
}

func TestFoldersBeyondThePathLimitAreRefused(t *testing.T) {
	dir := writePack(t, "a")
	root := vectorMust(os.OpenRoot(dir))
	defer root.Close()
	if err := root.MkdirAll(strings.Repeat(strings.Repeat("d", 200)+"/", 21), 0o700); err != nil {
		t.Skip("no such depth here:", err)
	}
	if _, err := ListFiles(dir, nil); signCode(err) != "too-deep" {
		t.Error(err)
	}
}

func TestARenamedFileIsExplainedAndStillFails(t *testing.T) {
	for onDisk, want := range map[string]string{"cafe\u0301": "only in Unicode form", "CAF\u00c9": "only in letter case"} {
		dir := writePack(t, onDisk)
		files := vectorMust(ListFiles(dir, nil))
		files[0].Path = "caf\u00e9"
		if r := CheckFiles(dir, files); r.Intact || !strings.Contains(r.Errors[0].Message, want) {
			t.Errorf("%+q: %v", onDisk, r.Errors)
		}
	}
}

func TestTheSignerIsWarnedOfSimilarNames(t *testing.T) {
	warnings := FileWarnings(t.TempDir(), []File{{Path: "A.txt"}, {Path: "a.txt"}, {Path: "b.txt"}})
	if len(warnings) != 1 || warnings[0].Code != "similar-names" {
		t.Error(warnings)
	}
}
