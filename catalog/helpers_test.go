package catalog_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func seeded(b byte) *key.PrivateKey {
	return must(key.NewPrivateKey(key.MLDSA65, bytes.Repeat([]byte{b}, 32)))
}

var maintainer, editor, stranger = seeded(1), seeded(2), seeded(3)

const (
	atomDir  = "compositions/design-spec/wire@1.2.0"
	atomPath = atomDir + "/atom.toml"
	atomTOML = `# The wire format.
id           = "acme/design-spec/wire"
version      = "1.2.0"
content_hash = ""   # filled in by sign
lifecycle    = "draft"
created_at   = "2026-05-24T00:00:00Z"

[spec]
class   = "design-spec"
title   = "Wire <format> & más"
authors = ["a", "b"]
pages   = 12
final   = false
asset   = "spec.md"
`
)

// A fixture is a catalog without a history, with one unsigned atom and one file.
type fixture struct {
	testing.TB
	root string
}

func entry(k key.Signer, role trust.Role, more string) string {
	pub := k.Public()
	return fmt.Sprintf("  - {id: %s, role: %s, algorithm: %s, fingerprint: %q, public_key: %q%s}\n",
		pub.ID(), role, pub.Algorithm(), pub.Fingerprint(), base64.StdEncoding.EncodeToString(pub.Bytes()), more)
}

func manifest(editorExtras string) string {
	return "name: acme\nkeys:\n" + entry(maintainer, trust.Maintainer, "") + entry(editor, trust.Editor, editorExtras)
}

func newFixture(t testing.TB) fixture {
	f := fixture{t, t.TempDir()}
	f.write("ATOMS.yml", manifest(""))
	f.write(atomPath, atomTOML)
	f.write(atomDir+"/spec.md", "# Wire\n\ntext\n")
	f.write(atomDir+"/data/table.csv", "a,b\n1,2\n")
	f.write(atomDir+"/.hidden", "x\n")
	f.write("app.tar.gz", "release 1.0\n")
	return f
}

// newSigned returns a fixture whose atom and file have their quorum.
func newSigned(t testing.TB) fixture {
	f := newFixture(t)
	f.ok(f.sign(atomDir, maintainer, editor))
	f.ok(f.sign("app.tar.gz", maintainer))
	return f
}

func (f fixture) path(name string) string { return filepath.Join(f.root, name) }
func (f fixture) read(name string) string { return string(must(os.ReadFile(f.path(name)))) }

func (f fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) write(name, content string) {
	f.check(os.MkdirAll(filepath.Dir(f.path(name)), 0o755))
	f.check(os.WriteFile(f.path(name), []byte(content), 0o644))
}

func (f fixture) replace(name, old, with string) {
	f.Helper()
	if !strings.Contains(f.read(name), old) {
		f.Fatalf("%s does not contain %q", name, old)
	}
	f.write(name, strings.Replace(f.read(name), old, with, 1))
}

func (f fixture) symlink(target, name string) {
	if err := os.Symlink(target, f.path(name)); err != nil {
		f.Skipf("cannot make symbolic links: %v", err)
	}
}

func (f fixture) snapshot() map[string]string {
	files := map[string]string{}
	f.check(fs.WalkDir(os.DirFS(f.root), ".", func(name string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			files[name] = f.read(name)
		}
		return err
	}))
	return files
}

func (f fixture) open() *catalog.Catalog { return must(catalog.Open(f.root, catalog.Options{})) }

func (f fixture) target(name string) catalog.Target {
	f.Helper()
	targets, _, err := f.open().Targets(f.path(name))
	if err != nil || len(targets) != 1 {
		f.Fatalf("Targets(%s) = %v, %v", name, targets, err)
	}
	return targets[0]
}

func (f fixture) sign(name string, signers ...key.Signer) catalog.Result {
	return f.open().Sign(f.Context(), f.target(name), signers, catalog.SignOptions{})
}

func (f fixture) force(name string, signers ...key.Signer) catalog.Result {
	return f.open().Sign(f.Context(), f.target(name), signers, catalog.SignOptions{Force: true})
}

func (f fixture) verify(name string) catalog.Result {
	f.Helper()
	return f.open().Verify(f.target(name), catalog.VerifyOptions{})
}

func (f fixture) ok(r catalog.Result) catalog.Result {
	f.Helper()
	if !r.Valid || len(r.Errors) > 0 {
		f.Fatalf("%s: valid = %v, errors = %v", r.Path, r.Valid, r.Errors)
	}
	return r
}

func (f fixture) fails(r catalog.Result, kind fault.Kind, code string) fault.Error {
	f.Helper()
	if r.Valid || len(r.Errors) == 0 {
		f.Fatalf("%s: valid = %v, errors = %v; want %s", r.Path, r.Valid, r.Errors, code)
	}
	e := r.Errors[0]
	if e.Kind != kind || e.Code != code || e.Path == "" {
		f.Fatalf("got %v (kind %d, code %s); want kind %d, code %s", e, e.Kind, e.Code, kind, code)
	}
	return *e
}

func (f fixture) unchanged(before map[string]string) {
	f.Helper()
	if !maps.Equal(before, f.snapshot()) {
		f.Error("files have changed")
	}
}
