package catalog_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func TestSignChangesOnlyWhatItMust(t *testing.T) {
	for _, end := range []string{"\n", "\r\n"} {
		f := newFixture(t)
		original := strings.ReplaceAll(atomTOML, "\n", end)
		f.write(atomPath, original)
		f.fails(f.verify(atomDir), fault.Verification, "unsigned")
		r := f.ok(f.sign(atomDir, maintainer))
		if len(r.Missing) != 1 || r.Missing[0].Role != trust.Editor {
			t.Errorf("missing = %v", r.Missing)
		}
		added, ok := strings.CutPrefix(f.read(atomPath), strings.Replace(original, `""`, `"`+r.SHA256+`"`, 1))
		if !ok || strings.Count(added, end) != 6 || strings.Count(added, "\n") != 6 {
			t.Errorf("after signing:\n%q", f.read(atomPath))
		}
		f.fails(f.verify(atomDir), fault.Verification, "quorum-unmet")
		f.ok(f.sign(atomDir, maintainer, editor))
		f.ok(f.verify(atomDir))
	}
}

type signerFunc struct {
	key.Signer
	sign func(context.Context, []byte) ([]byte, error)
}

func (s signerFunc) Sign(ctx context.Context, message []byte) ([]byte, error) {
	return s.sign(ctx, message)
}

func TestFailedSigningChangesNothing(t *testing.T) {
	down := signerFunc{editor, func(context.Context, []byte) ([]byte, error) { return nil, errors.New("backend down") }}
	for code, signer := range map[string]key.Signer{
		"backend-failed":    down,
		"bad-signature":     signerFunc{editor, stranger.Sign},
		"unknown-key":       stranger,
		"algorithm-refused": must(key.Generate(key.Ed25519)),
	} {
		f := newFixture(t)
		before := f.snapshot()
		f.fails(f.sign(atomDir, maintainer, signer), fault.Signing, code)
		f.fails(f.sign("app.tar.gz", maintainer, signer), fault.Signing, code)
		f.unchanged(before)
	}
}

func TestSigningAgain(t *testing.T) {
	f := newSigned(t)
	f.fails(f.sign(atomDir, editor), fault.Signing, "already-signed")
	f.fails(f.sign("app.tar.gz", maintainer), fault.Signing, "already-signed")
	f.ok(f.sign("app.tar.gz", editor))
	if r := f.ok(f.force("app.tar.gz", maintainer)); len(r.Signatures) != 2 {
		t.Errorf("forcing lost a good signature: %v", r.Signatures)
	}

	seen := f.verify(atomDir).Subject
	f.replace(atomPath, `"draft"`, `"adopted"`)
	f.write("app.tar.gz", "rebuilt")
	before := f.snapshot()
	f.fails(f.sign(atomDir, editor), fault.Signing, "stale-signature")
	f.fails(f.sign("app.tar.gz", maintainer), fault.Malformed, "hash-mismatch")
	f.fails(f.open().Sign(t.Context(), f.target(atomDir), []key.Signer{editor}, catalog.SignOptions{Force: true, Subject: seen}), fault.Signing, "changed-meanwhile")
	f.unchanged(before)

	f.ok(f.force(atomDir, maintainer, editor))
	f.ok(f.verify(atomDir))
	f.ok(f.force("app.tar.gz", maintainer))
	if r := f.ok(f.verify("app.tar.gz")); len(r.Signatures) != 1 {
		t.Errorf("the void signature stayed: %v", r.Signatures)
	}
}

func TestConcurrentSignersLoseNothing(t *testing.T) {
	f := newFixture(t)
	keys, list := []key.Signer{}, manifest("")
	for i := range byte(8) {
		keys = append(keys, seeded(10+i))
		list += entry(keys[i], trust.Editor, "")
	}
	f.write("ATOMS.yml", list)
	for _, name := range []string{atomDir, "app.tar.gz"} {
		c, target := f.open(), f.target(name)
		var wg sync.WaitGroup
		for _, k := range keys {
			wg.Go(func() {
				if r := c.Sign(t.Context(), target, []key.Signer{k}, catalog.SignOptions{}); !r.Valid {
					t.Error(r.Errors)
				}
			})
		}
		wg.Wait()
		r := f.verify(name)
		for _, k := range keys {
			if !r.SignedBy(k.Public().ID()) {
				t.Errorf("%s lost the signature of %s", name, k.Public().ID())
			}
		}
	}
}

func TestPublish(t *testing.T) {
	f := newFixture(t)
	publish := func(signers ...key.Signer) catalog.Result {
		return f.open().Publish(t.Context(), f.target(atomDir), signers)
	}
	f.fails(publish(maintainer, editor), fault.Signing, "unsigned")
	f.ok(f.sign(atomDir, maintainer, editor))
	before := f.snapshot()
	f.fails(publish(maintainer), fault.Signing, "quorum-unmet")
	f.unchanged(before)

	f.ok(publish(maintainer, editor))
	f.ok(f.verify(atomDir))
	if text := f.read(atomPath); !strings.Contains(text, `lifecycle    = "published"`) || !strings.Contains(text, "published_at = ") {
		t.Errorf("after publishing:\n%s", text)
	}
	f.fails(publish(maintainer, editor), fault.Malformed, "not-a-draft")
}

func TestCanonicalize(t *testing.T) {
	f := newFixture(t)
	run := func(force bool) catalog.Result { return f.open().Canonicalize(t.Context(), f.target(atomDir), force) }
	if first, second := f.ok(run(false)), f.ok(run(false)); !first.Changed || second.Changed {
		t.Errorf("changed = %v, then %v", first.Changed, second.Changed)
	}
	f.write(atomDir+"/spec.md", "new")
	f.fails(run(false), fault.Malformed, "hash-mismatch")
	if r := f.ok(run(true)); len(r.Warnings) != 1 || !strings.Contains(f.read(atomPath), r.SHA256) {
		t.Errorf("forced: %+v", r)
	}
}

func TestValidateHoldsAuthorsToMore(t *testing.T) {
	for code, edit := range map[string][2]string{
		"bad-reference": {"[spec]", "[spec]\nconforms_to = \"acme/design-spec/other@1.0.0\""},
		"bad-field":     {`"draft"`, `"historic"`},
		"hash-missing":  {`"draft"`, `"published"`},
	} {
		f := newFixture(t)
		f.replace(atomPath, edit[0], edit[1])
		f.fails(f.open().Validate(f.target(atomDir)), fault.Malformed, code)
	}
}

func TestTargets(t *testing.T) {
	f := newSigned(t)
	f.write("notes.txt", "")
	f.write("dist/gone.bin.ktsig", f.read("app.tar.gz.ktsig"))
	f.write(".git/HEAD", "ref: refs/heads/main\n")
	f.write(".git/config", "[core]\n\trepositoryformatversion = 0\n")
	f.write(".git/objects/x.ktsig", "")
	f.write(".git/refs/x", "")
	f.write("compositions/logo/mark/1.0.0/atom.toml", "")
	f.check(os.MkdirAll(f.path("compositions/rfc/stripped@1.0.0"), 0o755))
	f.symlink("design-spec", "compositions/alias")
	c := f.open()
	targets, unsigned, err := c.Targets(f.root)
	var got []string
	for _, target := range targets {
		r := c.Verify(target, catalog.VerifyOptions{})
		got = append(got, r.Path+":"+append(r.Errors, &fault.Error{Code: "ok"})[0].Code)
	}
	want := "app.tar.gz:ok compositions/alias:symlink " + atomPath + ":ok compositions/logo/mark/1.0.0/atom.toml:bad-field " +
		"compositions/rfc/stripped@1.0.0/atom.toml:no-atom-toml dist/gone.bin:file-missing"
	if err != nil || strings.Join(got, " ") != want || len(unsigned) != 1 || unsigned[0].Path != f.path("notes.txt") {
		t.Errorf("got %v, unsigned %v, %v", got, unsigned, err)
	}
	if f.target(atomPath) != f.target(atomDir) || f.target("app.tar.gz.ktsig") != f.target("app.tar.gz") {
		t.Error("a signature file does not stand for its target")
	}
	for name, code := range map[string]string{atomDir + "/spec.md": "inside-atom", "nothing": "not-found"} {
		if _, _, err := c.Targets(f.path(name)); err == nil || fault.All(err)[0].Code != code {
			t.Errorf("%s: %v, want %s", name, err, code)
		}
	}
}
