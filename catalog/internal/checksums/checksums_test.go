package checksums

import (
	"crypto/sha256"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

var sum = filehash.Sum(sha256.Sum256([]byte("content")))

func withSum(list string) []byte { return []byte(strings.ReplaceAll(list, "SUM", sum.String())) }

// accepted gives the one path that each list has.
var accepted = map[string]string{
	"SUM  linux/app\n":                       "linux/app",
	"SUM *linux/app\r\n":                     "linux/app",
	"SUM linux/app":                          "linux/app",
	"\ufeff# made by hand\n\nSUM  ./a//b\n":  "a/b",
	"SUM  *starred\n":                        "*starred",
	"SUM   spaced \n":                        " spaced ",
	"SHA256 (a (1) = b.zip) = SUM\n":         "a (1) = b.zip",
	"SHA2-256(app)= SUM\r\n":                 "app",
	`\SUM  line\nbreak\\n\r`:                 "line\nbreak\\n\r",
	`\SHA256 (back\\slash) = SUM`:            `back\slash`,
	`SUM  not\nescaped`:                      `not\nescaped`,
	strings.ToUpper(sum.String()) + "  a..b": "a..b",
}

// refused gives words of each list's error.
var refused = map[string]string{
	"":                                "lists no file",
	"SUM  ../app":                     "leaves the list's folder",
	"SUM  a/../b":                     "leaves the list's folder",
	`SUM  a\..\..\b`:                  "leaves the list's folder",
	"SUM  /etc/passwd":                "leaves the list's folder",
	`SUM  C:\app.exe`:                 "leaves the list's folder",
	"SUM  a\nSUM *./a":                "line 2: \"./a\" is listed twice",
	"SUM  dir/":                       "names a folder",
	"SUM":                             "1 to 4096 bytes",
	"SUMSUM  app":                     "SHA-512",
	"SUM0  app":                       "not 64 hex digits",
	"MD5 (app) = 00":                  "only SHA-256",
	"SHA256 (app) SUM":                "no =",
	`\SUM  a\tb`:                      "an escape other than",
	"SUM  a\nsha256sum: b: not found": "line 2: this line is not a hash",
}

func TestTheFormsOfOtherToolsAreRead(t *testing.T) {
	for list, path := range accepted {
		parsed, err := Parse(withSum(list))
		if err != nil || !slices.Equal(parsed.Entries(), []Entry{{Path: path, Sum: sum}}) {
			t.Errorf("%q: got %v, %v", list, parsed, err)
		}
	}
}

func TestAListThatCouldMisleadIsRefused(t *testing.T) {
	for list, words := range refused {
		_, err := Parse(withSum(list))
		if err == nil || !strings.Contains(err.Error(), words) || fault.All(err)[0].Code != "bad-checksums" {
			t.Errorf("%q: got %v, want %q", list, err, words)
		}
	}
}

func TestSHA256SumAgrees(t *testing.T) {
	program := testenv.Program(t, "sha256sum")
	dir := t.TempDir()
	names := []string{" a", "*b", "back\\slash", "line\nbreak", "plain", "ü"}
	var list List
	for _, name := range names {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("content"), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := list.Add(name, sum); err != nil {
			t.Fatal(err)
		}
	}
	for _, flag := range []string{"--text", "--binary", "--tag"} {
		cmd := exec.CommandContext(t.Context(), program, append([]string{flag}, names...)...)
		cmd.Dir = dir
		theirs, err := cmd.Output()
		if err != nil {
			t.Fatal(err)
		}
		if flag == "--text" && string(theirs) != string(list.Bytes()) {
			t.Errorf("sha256sum wrote %q, and we wrote %q", theirs, list.Bytes())
		}
		if parsed, err := Parse(theirs); err != nil || !slices.Equal(parsed.Entries(), list.Entries()) {
			t.Errorf("%s: got %v, %v", flag, parsed, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, lists := range []map[string]string{accepted, refused} {
		for list := range lists {
			f.Add(withSum(list))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		list, err := Parse(data)
		if err != nil {
			return
		}
		again, err := Parse(list.Bytes())
		if err != nil || len(again.Entries()) != len(list.Entries()) {
			t.Fatalf("%q does not read back: %v", list.Bytes(), err)
		}
		for _, e := range list.Entries() {
			if found, _ := again.Find(e.Path); found != e {
				t.Errorf("%v reads back as %v", e, found)
			}
			if slices.Contains(strings.Split(e.Path, "/"), "..") || strings.HasPrefix(e.Path, "/") {
				t.Errorf("%q leaves the folder", e.Path)
			}
		}
	})
}
