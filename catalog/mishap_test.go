package catalog_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
)

const (
	webPage    = "<!DOCTYPE html><html><body>Forbidden</body></html>\n"
	lfsPointer = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 4\n"
	composed   = "caf\u00e9.txt"
	decomposed = "cafe\u0301.txt"
)

func (f fixture) rename(from, to string) { f.check(os.Rename(f.path(from), f.path(to))) }

func TestFailuresNameTheirCause(t *testing.T) {
	writing := func(name, content string) func(fixture) { return func(f fixture) { f.write(name, content) } }
	renaming := func(from, to string) func(fixture) { return func(f fixture) { f.rename(from, to) } }
	for _, c := range []struct {
		target string
		damage func(fixture)
		says   string
	}{
		{atomDir, writing(atomDir+"/.DS_Store", "x"), "gained .DS_Store (left by the macOS Finder)"},
		{atomDir, writing(atomDir+"/data/Thumbs.db", "x"), "data/Thumbs.db (left by Windows Explorer)"},
		{atomDir, writing(atomDir+"/notes.txt", "x"), "gained the file notes.txt"},
		{atomDir, func(f fixture) { f.write(atomDir+"/spec.md~", "x"); f.write(atomDir+"/.hidden", "y") }, "spec.md~ (left by an editor"},
		{atomDir, writing(atomDir+"/spec.md", lfsPointer), "Git LFS pointer"},
		{atomDir, writing(atomDir+"/data/table.csv", lfsPointer), "data/table.csv is a Git LFS pointer"},
		{atomDir, writing(atomPath, webPage), "web page"},
		{atomDir, renaming(atomDir+"/"+composed, atomDir+"/"+decomposed), "differ only in Unicode form"},
		{atomDir, renaming(atomDir+"/data/table.csv", atomDir+"/data/TABLE.CSV"), "differ only in letter case"},
		{atomDir, renaming(atomDir+"/spec.md", atomDir+"/Spec.md"), "Spec.md, whose name differs only in letter case"},
		{"app.tar.gz", writing("app.tar.gz", webPage), "web page"},
		{"app.tar.gz", writing("app.tar.gz.ktsig", lfsPointer), "Git LFS pointer"},
		{"App.tar.gz", func(f fixture) {
			f.rename("app.tar.gz", "App.tar.gz")
			f.rename("app.tar.gz.ktsig", "App.tar.gz.ktsig")
		}, "differ only in letter case"},
		{"Thumbs.db", writing("Thumbs.db", "x"), "left by Windows Explorer"},
	} {
		f := newFixture(t)
		f.write(atomDir+"/"+composed, "x")
		f.ok(f.sign(atomDir, maintainer, editor))
		f.ok(f.sign("app.tar.gz", maintainer))
		c.damage(f)
		if r := f.verify(c.target); r.Valid || !strings.Contains(r.Errors[0].Message, c.says) {
			t.Errorf("got %v, want a failure that says %q", r.Errors, c.says)
		}
	}
}

func TestSignerIsWarned(t *testing.T) {
	for _, c := range []struct{ target, file, content, code string }{
		{atomDir, atomDir + "/._spec.md", "x", "litter"},
		{atomDir, atomDir + "/data/big.bin", lfsPointer, "stand-in"},
		{atomDir, atomDir + "/SPEC.md", "x", "look-alike-names"},
		{"desktop.ini", "desktop.ini", "x", "litter"},
		{"app.zip", "app.zip", webPage, "stand-in"},
		{"index.html", "index.html", webPage, ""},
		{atomDir, atomDir + "/index.html", webPage, ""},
	} {
		f := newFixture(t)
		f.write(c.file, c.content)
		r := f.ok(f.sign(c.target, maintainer))
		if c.code == "" && r.Warnings != nil || c.code != "" && !hasWarning(r, c.code) {
			t.Errorf("%s: got %v, want the warning %q", c.file, r.Warnings, c.code)
		}
	}
}

func TestMacArchiveLitterIsUnsignedAndNotBroken(t *testing.T) {
	f := newSigned(t)
	litter := []string{"._app.tar.gz", "._app.tar.gz.ktsig", "__MACOSX/" + atomDir + "/._atom.toml"}
	for _, name := range litter {
		f.write(name, "\x00\x05\x16\x07")
	}
	c := f.open()
	targets, _, _ := c.Targets(f.root)
	for _, target := range targets {
		f.ok(c.Verify(target, catalog.VerifyOptions{}))
	}
	if unsigned := f.unsignedIn(c); len(targets) != 2 || !slices.Equal(unsigned, litter) {
		t.Errorf("%d targets; unsigned: %v", len(targets), unsigned)
	}
}

func TestDenseMetadataIsRefusedBeforeItIsParsed(t *testing.T) {
	f := newFixture(t)
	f.write(atomPath, atomTOML+"x = ["+strings.Repeat("1,", 3<<20)+"]\n")
	f.fails(f.verify(atomDir), fault.Malformed, "too-large")
}
