package catalog_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const listPath = "dist/SUMS"

// newRelease returns a fixture with two files in dist, and no list yet.
func newRelease(t *testing.T) fixture {
	f := newFixture(t)
	f.write("dist/linux/app", "for linux\n")
	f.write("dist/darwin/app", "for darwin\n")
	return f
}

func (f fixture) signList(opts catalog.SignOptions, files ...string) catalog.Result {
	toSign := catalog.ListToSign{Path: f.path(listPath)}
	for _, name := range files {
		toSign.Files = append(toSign.Files, f.path(name))
	}
	return f.open().SignList(f.Context(), toSign, []key.Signer{maintainer}, opts)
}

func (f fixture) list() *catalog.List {
	f.Helper()
	list, verdict := f.open().VerifyList(f.path(listPath), catalog.ListOptions{})
	f.ok(verdict)
	return list
}

// wantVerdicts checks all that a path stands for against the list. A verdict is a path in the
// list, and the code if it fails.
func (f fixture) wantVerdicts(path string, want ...string) {
	f.Helper()
	list := f.list()
	var got []string
	for _, target := range must(list.Targets(f.path(path))) {
		r := list.Verify(target)
		if !r.Valid {
			r.ID += " " + r.Errors[0].Code
		}
		got = append(got, r.ID)
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		f.Errorf("%s: got %q, want %q", path, got, want)
	}
}

func TestListFolderHasWhatIsThereAndWhatIsListed(t *testing.T) {
	f := newRelease(t)
	f.write("dist/linux-arm/app", "for arm\n")
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	f.wantVerdicts("dist", "darwin/app", "linux-arm/app", "linux/app")
	f.check(os.Rename(f.path("dist/linux/app"), f.path("dist/linux/other")))
	f.wantVerdicts("dist/linux", "linux/app file-missing", "linux/other not-listed")
}

func TestNothingHidesFromAListUnderASignatureFilesName(t *testing.T) {
	f := newRelease(t)
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	f.write("dist/linux/app.ktsig", "#!/bin/sh\nexit 1\n")
	f.write("dist/darwin/app.ktsig/plugin", "unlisted\n")
	f.wantVerdicts("dist", "darwin/app", "darwin/app.ktsig not-listed", "linux/app", "linux/app.ktsig not-listed")
	f.wantVerdicts("dist/linux/app.ktsig", "linux/app", "linux/app.ktsig not-listed")
	f.wantVerdicts("dist/linux/app", "linux/app")
	if r := f.signList(catalog.SignOptions{Force: true}, "dist"); r.Valid {
		t.Error("a folder was left out of the list without a word")
	}
}

func TestListBesideRealSignatureFiles(t *testing.T) {
	f := newRelease(t)
	f.ok(f.sign("dist/linux/app", maintainer))
	f.write("dist/image.tar.ktsig", f.read("dist/linux/app.ktsig")) // its file is published elsewhere
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	f.wantVerdicts("dist", "darwin/app", "image.tar.ktsig", "linux/app")
}

func TestListNeverTakesAFileForStandardInput(t *testing.T) {
	f := newRelease(t)
	f.write("dist/-", "on disk\n")
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	t.Chdir(f.path("dist"))
	if targets, err := f.list().Targets("-"); err == nil {
		t.Errorf("got %v, want an error", targets)
	}
	if targets, err := f.list().Targets("./-"); err != nil || len(targets) != 1 {
		t.Errorf("got %v, %v; want the file", targets, err)
	}
}

func TestListCannotCoverOrBeItsOwnSignatures(t *testing.T) {
	f := newRelease(t)
	before := f.snapshot()
	toSign := catalog.ListToSign{Path: f.path(listPath), Files: []string{f.path("dist")}, SignaturePath: f.path(listPath)}
	f.fails(f.open().SignList(t.Context(), toSign, []key.Signer{maintainer}, catalog.SignOptions{}), fault.Usage, "usage")
	f.unchanged(before)
	for _, own := range []string{"SUMS", "SUMS.ktsig"} {
		f.write(listPath, fmt.Sprintf("%x  %s\n", sha256.Sum256(nil), own))
		f.fails(f.signList(catalog.SignOptions{}), fault.Malformed, "bad-checksums")
	}
}

func TestSignListGoesOnAfterACutBeforeTheListIsWritten(t *testing.T) {
	f := newRelease(t)
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	whole := f.snapshot()
	f.check(os.Remove(f.path(listPath)))
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	f.unchanged(whole)

	f.check(os.Remove(f.path(listPath)))
	f.write("dist/linux/app", "rebuilt\n")
	e := f.fails(f.signList(catalog.SignOptions{}, "dist"), fault.Malformed, "hash-mismatch")
	if !strings.HasSuffix(e.Hint, "add --force") {
		t.Errorf("the hint is %q, though there is no list on disk to sign", e.Hint)
	}
	f.ok(f.signList(catalog.SignOptions{Force: true}, "dist"))
	f.wantVerdicts("dist", "darwin/app", "linux/app")
}

func TestRivalSignersLeaveAListThatMatchesItsSignatures(t *testing.T) {
	f := newRelease(t)
	var rivals sync.WaitGroup
	for i := range 8 {
		name := fmt.Sprintf("dist/file-%d", i)
		f.write(name, name)
		rivals.Go(func() { f.signList(catalog.SignOptions{Force: true, NoRecord: true}, name) })
	}
	rivals.Wait()
	f.list()
}

func TestDetachedIsSignedAsAFileOfThatName(t *testing.T) {
	f := newFixture(t)
	content := f.read("app.tar.gz")
	var signatures strings.Builder
	pipe := catalog.Detached{Content: strings.NewReader(content), Name: "app.tar.gz", SignaturesOut: &signatures}
	f.ok(f.open().Sign(t.Context(), must(pipe.Target()), []key.Signer{maintainer}, catalog.SignOptions{}))
	f.write("app.tar.gz.ktsig", signatures.String())
	f.ok(f.verify("app.tar.gz"))

	verifyDigest := func(name, content string) catalog.Result {
		digest := trust.Digest(sha256.Sum256([]byte(content)))
		d := catalog.Detached{Digest: &digest, Name: name, Signatures: []byte(signatures.String())}
		return f.open().Verify(must(d.Target()), catalog.VerifyOptions{})
	}
	f.ok(verifyDigest("app.tar.gz", content))
	f.fails(verifyDigest("app.tar.gz", "other"), fault.Verification, "hash-mismatch")
	f.fails(verifyDigest("other.tar.gz", content), fault.Verification, "name-mismatch")
}

func TestListSaysWhatAnEditorDidToIt(t *testing.T) {
	f := newRelease(t)
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	sound := f.read(listPath)

	f.write(listPath, strings.ReplaceAll(sound, "\n", "\r"))
	f.fails(f.signList(catalog.SignOptions{Force: true}), fault.Malformed, "bad-checksums")

	f.write(listPath, strings.ReplaceAll(sound, "\n", " \n"))
	f.ok(f.signList(catalog.SignOptions{Force: true}))
	list := f.list()
	e := f.fails(list.Verify(list.Files()[0]), fault.Verification, "file-missing")
	if !strings.Contains(e.Hint, `"darwin/app "`) {
		t.Errorf("the hint %q does not show the space", e.Hint)
	}
}
