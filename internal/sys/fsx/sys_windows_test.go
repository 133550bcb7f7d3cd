package fsx

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
)

func TestPathsTakeTheStoredSpelling(t *testing.T) {
	t.Chdir(t.TempDir())
	createEmptyFiles(t, `Dist\App.zip`)
	here, err := Abs(".")
	if err != nil {
		t.Fatal(err)
	}
	for typed, want := range map[string]string{
		`dist\APP.ZIP`:  `Dist\App.zip`,
		`DIST/app.zip`:  `Dist\App.zip`,
		`dist\New.File`: `Dist\New.File`,
		`dist\*.zip`:    `Dist\*.zip`,
	} {
		if got, err := Clean(typed); err != nil || got != want {
			t.Errorf("Clean(%s) is %s, %v; want %s", typed, got, err, want)
		}
		for _, path := range []string{typed, strings.ToLower(here) + `\` + typed} {
			if got, err := Abs(path); err != nil || got != filepath.Join(here, want) {
				t.Errorf("Abs(%s) is %s, %v; want %s in %s", path, got, err, want, here)
			}
		}
	}
}

func TestWriteFileWaitsForAReader(t *testing.T) {
	t.Chdir(t.TempDir())
	createEmptyFiles(t, "history")
	reader, err := os.Open("history")
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()

	err = WriteFile("history", []byte("new"), 0o644)
	if err == nil || !strings.Contains(fault.From(err, fault.Signing, "").Hint, "no other program") {
		t.Errorf("a write under a reader who stays gives %v", err)
	}
	if entries, _ := os.ReadDir("."); len(entries) != 1 {
		t.Errorf("the failed write left %v", entries)
	}

	time.AfterFunc(200*time.Millisecond, func() { _ = reader.Close() })
	if err := WriteFile("history", []byte("new"), 0o644); err != nil {
		t.Fatal(err)
	}
	if data, _ := os.ReadFile("history"); string(data) != "new" {
		t.Errorf("the file holds %q", data)
	}
}
