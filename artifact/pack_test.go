package artifact

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFileListsThatAreRefused(t *testing.T) {
	entry := `{"path":"a/b","role":"other","sha256":"` + strings.Repeat("ab", 32) + `","size_bytes":4e1}`
	if files, err := packFiles([]byte("[" + entry + "]")); err != nil || files[0].Size != 40 {
		t.Fatal(files, err)
	}
	lists := []string{"[]", "null", "{}", "[null]", "[" + entry + "," + entry + "]"}
	for _, edit := range [][2]string{
		{"a/b", "/a"}, {"a/b", "../a"}, {"a/b", "a/../b"}, {"a/b", `a\\b`}, {"a/b", "C:a"}, {"a/b", "./a"}, {"a/b", "a//b"}, {"a/b", "."},
		{"abab", "ABAB"}, {"abab", "ab"}, {"4e1", "-1"}, {"4e1", "1.5"}, {"4e1", "null"}, {"other", ""},
	} {
		lists = append(lists, "["+strings.Replace(entry, edit[0], edit[1], 1)+"]")
	}
	for _, list := range lists {
		if _, err := packFiles([]byte(list)); err == nil {
			t.Errorf("accepted %s", list)
		}
	}
}

func TestCheckFilesNamesTheCause(t *testing.T) {
	dir := t.TempDir()
	write := func(content string) {
		if err := os.WriteFile(filepath.Join(dir, "a.txt"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("one\n")
	files, err := ListFiles(dir, nil)
	if err != nil || !CheckFiles(dir, files).Intact || CheckFiles(dir, nil).Intact || CheckFiles(filepath.Join(dir, "none"), files).Intact {
		t.Fatal(files, err)
	}
	files[0].Size++
	if r := CheckFiles(dir, files); r.Intact || r.Errors[0].Code != "size-mismatch" {
		t.Error(r.Errors)
	}
	write("one\r\n")
	if r := CheckFiles(dir, files); r.Intact || !strings.Contains(r.Errors[0].Message, "line ends") {
		t.Error(r.Errors)
	}
}
