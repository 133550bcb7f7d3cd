package catalog_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// unsignedIn returns the names of the files below the root that nothing signs.
func (f fixture) unsignedIn(c *catalog.Catalog) []string {
	f.Helper()
	_, unsigned, err := c.Targets(f.root)
	f.check(err)
	var names []string
	for _, t := range unsigned {
		names = append(names, filepath.ToSlash(must(filepath.Rel(f.root, t.Path))))
	}
	return names
}

// newWithHistory returns a fixture with one maintainer, a history and a signed file.
func newWithHistory(t *testing.T) fixture {
	f := fixture{t, t.TempDir()}
	must(catalog.Init(t.Context(), f.root, maintainer))
	f.write("app.tar.gz", "release 1.0\n")
	f.ok(f.sign("app.tar.gz", maintainer))
	return f
}

func TestEmptyPathIsRefused(t *testing.T) {
	f := newSigned(t)
	t.Chdir(f.root)
	_, _, targetsErr := f.open().Targets("")
	_, openErr := catalog.Open("", catalog.Options{})
	_, initErr := catalog.Init(t.Context(), "", maintainer)
	for _, err := range []error{targetsErr, openErr, initErr} {
		if errs := fault.All(err); len(errs) != 1 || errs[0].Kind != fault.Usage {
			t.Errorf("got %v, want a usage error", err)
		}
	}
	if root, found := catalog.Find(""); found {
		t.Errorf("found %s", root)
	}
}

func TestVersionFolderWithoutAtomTOML(t *testing.T) {
	for _, c := range []struct {
		folder, manifest, sibling string
		isAtom                    bool
	}{
		{folder: "compositions/note/b/1.0.0", isAtom: true},
		{folder: "compositions/note/b/1.0.0", manifest: "composition_dir: elsewhere\n", isAtom: true},
		{folder: "atoms/note/b/1.0.0", manifest: "composition_dir: atoms\n", isAtom: true},
		{folder: "logo/b/1.0.0", manifest: "atom_types: [logo]\n", isAtom: true},
		{folder: "logo/b/1.0.0", manifest: "quorum_rules: {logo: [{role: editor, count: 1}]}\n", isAtom: true},
		{folder: "logo/b/1.0.0", sibling: "logo/a/2.0.0/atom.toml", isAtom: true},
		{folder: "logo/b/1.0.0", sibling: "logo/a@2.0.0/atom.toml", isAtom: true},
		{folder: "releases/app/1.0.0"},
		{folder: "releases/app/1.0.0", manifest: "composition_dir: .\n"},
		{folder: "app/1.0.0"},
	} {
		f := newSigned(t)
		f.write("ATOMS.yml", manifest("")+c.manifest)
		f.write(c.folder+"/app.tar.gz", f.read("app.tar.gz"))
		f.write(c.folder+"/app.tar.gz.ktsig", f.read("app.tar.gz.ktsig"))
		if c.sibling != "" {
			f.write(c.sibling, "")
		}
		inWalk, _, _ := f.open().Targets(filepath.Dir(f.path(c.folder)))
		for _, target := range append(inWalk, f.target(c.folder)) {
			r := f.open().Verify(target, catalog.VerifyOptions{})
			if r.Valid == c.isAtom || c.isAtom && r.Errors[0].Code != "no-atom-toml" {
				t.Errorf("%+v: valid = %v, %v", c, r.Valid, r.Errors)
			}
		}
	}
}

func TestOnlyRealOwnFilesArePassedOver(t *testing.T) {
	f := newWithHistory(t)
	f.write(".git/HEAD", "ref: refs/heads/main\n")
	f.write(".git/config", "[core]\n\trepositoryformatversion = 0\n")
	f.write(".git/objects/x", "")
	f.write(".git/refs/x", "")
	if unsigned := f.unsignedIn(f.open()); unsigned != nil {
		t.Errorf("the catalog's own files are reported: %v", unsigned)
	}
	for _, name := range []string{
		".git/setup.exe", ".git", ".gitattributes", ".gitattributes/setup.exe", "ATOMS.pending.json",
		"ATOMS.pending.json/setup.exe", "CHANGELOG.md", "sub/ATOMS.yml", "atoms.yml",
	} {
		f := newWithHistory(t)
		f.check(os.Remove(f.path(".gitattributes")))
		f.write(name, "#!/bin/sh\necho unreviewed\n")
		if unsigned := f.unsignedIn(f.open()); !slices.Equal(unsigned, []string{name}) {
			t.Errorf("with %s, the unsigned files are %v", name, unsigned)
		}
	}
}

func TestFilesBesideAnotherHistoryAreNotPassedOver(t *testing.T) {
	f := newWithHistory(t)
	f.write("keys.jsonl", f.read("ATOMS.history.jsonl"))
	opts := catalog.Options{History: f.path("keys.jsonl")}
	if unsigned := f.unsignedIn(must(catalog.Open(f.root, opts))); unsigned != nil {
		t.Errorf("copies of the history are reported: %v", unsigned)
	}
	f.write("ATOMS.history.jsonl", "anything")
	f.write("ATOMS.yml", "name: another\n")
	want := []string{"ATOMS.history.jsonl", "ATOMS.yml"}
	if unsigned := f.unsignedIn(must(catalog.Open(f.root, opts))); !slices.Equal(unsigned, want) {
		t.Errorf("got %v, want %v", unsigned, want)
	}
}

func TestStrictAcceptsOnlyWhatARoutineRotationLeaves(t *testing.T) {
	replaces := ", replaces: " + maintainer.Public().ID()
	for _, c := range []struct {
		reason, successor string
		passes            bool
	}{{"retired", replaces, true}, {"compromised", replaces, false}, {"lost", replaces, false}, {"retired", "", false}} {
		f := newSigned(t)
		f.write("ATOMS.yml", "name: acme\nkeys:\n"+entry(maintainer, trust.Maintainer, ", revoked: true, revoked_reason: "+c.reason)+
			entry(stranger, trust.Maintainer, c.successor))
		f.ok(f.sign("app.tar.gz", stranger))
		if r := f.open().Verify(f.target("app.tar.gz"), catalog.VerifyOptions{Strict: true}); r.Valid != c.passes {
			t.Errorf("%+v: valid = %v, %v", c, r.Valid, r.Errors)
		}
	}
}

type reportingSigner struct {
	key.Signer
	conforming bool
}

func (s reportingSigner) ConformingCustody() bool { return s.conforming }

func TestCustodyDemandBindsGoCallers(t *testing.T) {
	f := newSigned(t)
	f.write("ATOMS.yml", manifest("")+"signing: {require_conforming_custody: true}\n")
	before := f.snapshot()
	f.fails(f.force("app.tar.gz", maintainer), fault.Signing, "custody-refused")
	f.fails(f.force(atomDir, reportingSigner{maintainer, false}), fault.Signing, "custody-refused")
	f.fails(f.open().Publish(t.Context(), f.target(atomDir), []key.Signer{maintainer, editor}), fault.Signing, "custody-refused")
	f.unchanged(before)
	f.ok(f.force("app.tar.gz", reportingSigner{maintainer, true}))
	f.ok(f.force("app.tar.gz", struct{ key.Signer }{maintainer}))
}

func TestAnOldCopyOfTheCatalogDoesNotReviveAKey(t *testing.T) {
	f := newFixture(t)
	f.write("dist/ATOMS.yml", manifest(""))
	f.write("dist/b.zip", "b")
	f.write("ATOMS.yml", manifest(", revoked: true"))
	dist := fixture{t, f.path("dist")}
	if e := dist.fails(dist.sign("b.zip", editor), fault.Signing, "revoked"); !strings.Contains(e.Message, "out of date") {
		t.Errorf("got %v", e.Message)
	}
	dist.ok(dist.sign("b.zip", maintainer))

	outside := fixture{t, t.TempDir()}
	outside.write("ATOMS.yml", manifest(""))
	outside.write("b.zip", "b")
	t.Chdir(f.root)
	outside.fails(outside.sign("b.zip", editor), fault.Signing, "revoked")
}

func TestTwoFilesUnderOneNameDrawAWarning(t *testing.T) {
	f := newFixture(t)
	warned := func(r catalog.Result) bool { return hasWarning(f.ok(r), "name-reused") }
	f.write("v1/app.zip", "old")
	f.write("mirror/app.zip", "old")
	f.write("v2/app.zip", "new")
	if warned(f.sign("v1/app.zip", maintainer)) || warned(f.sign("mirror/app.zip", maintainer)) {
		t.Error("copies of one file draw a warning")
	}
	if !warned(f.sign("v2/app.zip", maintainer)) {
		t.Error("another file of the same name draws no warning")
	}
	f.ok(f.sign("app.tar.gz", maintainer))
	f.write("app.tar.gz", "rebuilt")
	if !warned(f.force("app.tar.gz", maintainer)) {
		t.Error("signing a rebuilt file draws no warning")
	}
}

func hasWarning(r catalog.Result, code string) bool {
	return slices.ContainsFunc(r.Warnings, func(w *fault.Error) bool { return w.Code == code })
}

func TestSignedAtMustBeRFC3339(t *testing.T) {
	for _, at := range []string{"2026-12-01T09:00:00,5Z", "2026-12-01T9:00:00Z", "2026-12-01T09:00:00+24:00"} {
		f := newSigned(t)
		f.replace("app.tar.gz.ktsig", f.verify("app.tar.gz").Signatures[0].SignedAt, at)
		if status := f.verify("app.tar.gz").Signatures[0].Status; status != trust.Malformed {
			t.Errorf("%s: %s", at, status)
		}
	}
}

func TestSignerHearsOfALayoutThatMisleadsVerifiers(t *testing.T) {
	f := newFixture(t)
	f.write("elsewhere/note/b/1.2.0/atom.toml", strings.NewReplacer("design-spec/wire", "note/b", "design-spec", "note").Replace(atomTOML))
	f.write("elsewhere/note/b/1.2.0/spec.md", "text")
	if r := f.ok(f.sign("elsewhere/note/b/1.2.0", maintainer)); !hasWarning(r, "fragile-layout") {
		t.Errorf("got %v", r.Warnings)
	}
	f.write("compositions/note/app/1.0.0/app.zip", "x")
	if r := f.ok(f.sign("compositions/note/app/1.0.0/app.zip", maintainer)); !hasWarning(r, "atom-folder") {
		t.Errorf("got %v", r.Warnings)
	}
}

func TestNamesAroundAFolderDoNotDecideWhatItIs(t *testing.T) {
	f := fixture{t, filepath.Join(t.TempDir(), "compositions")}
	f.write("ATOMS.yml", manifest(""))
	for _, folder := range []string{"dist/app/1.0.0", "__MACOSX/note/b@1.0.0"} {
		f.write(folder+"/app.zip", "x")
		f.ok(f.sign(folder+"/app.zip", maintainer))
	}
	f.ok(f.verify("dist/app/1.0.0"))
	f.fails(f.verify("__MACOSX/note/b@1.0.0"), fault.Verification, "no-atom-toml")
}

func TestGitAttributesAreJudgedByTheirSyntax(t *testing.T) {
	for content, own := range map[string]bool{
		"":                           true,
		"# caf\xe9\n*.md myattr\n":   true,
		"Makefile text eol=lf\n":     true,
		"echo hi; touch x # text\n":  false,
		"#!/bin/sh\n* -text\n":       false,
		"* -text\nreboot now please": false,
	} {
		f := newWithHistory(t)
		f.write(".gitattributes", content)
		if unsigned := f.unsignedIn(f.open()); (len(unsigned) == 0) != own {
			t.Errorf("%q: the unsigned files are %v", content, unsigned)
		}
	}
}
