package catalog

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// Validate checks that an atom is well formed and could be signed. It does not
// look at who has signed it, and changes nothing.
func (c *Catalog) Validate(t Target) Result {
	r := c.newResult(t)
	a, err := c.readValidAtom(t, &r)
	if err != nil {
		return r.fail(asMalformed(err))
	}
	if a.lacksHash() && a.lifecycle != draft {
		return r.fail(fault.New(fault.Malformed, "hash-missing", "only a draft may have an empty content_hash").
			At("", a.doc.Line("content_hash")).
			WithHint("run: keyturn canonicalize %s", text.ShellPath(t.Path)))
	}
	return r.succeed(false)
}

// readValidAtom reads an atom and applies the rules for its authors. A verifier does
// not apply them all, since it may have one atom without those that it refers to.
func (c *Catalog) readValidAtom(t Target, r *Result) (*atom, error) {
	if t.Kind != Atom {
		return nil, notAtom()
	}
	a, err := c.readAtom(t, r, nil)
	if err != nil {
		return nil, err
	}
	if err := a.checkHash(t); err != nil {
		return nil, err
	}
	s, err := a.subject(a.files)
	if err != nil {
		return nil, err
	}
	if _, err := s.readTables(nil); err != nil {
		return nil, err
	}
	successor, _ := a.doc.Root().Get("superseded_by").Str()
	if a.lifecycle == historic && successor == "" {
		return nil, fault.New(fault.Malformed, "bad-field", "a historic atom needs superseded_by").
			At("", a.doc.Line("lifecycle")).
			WithHint("name the atom that replaces it")
	}
	for _, payload := range a.payloads() {
		if err := c.checkConformsTo(a, payload, r); err != nil {
			return nil, err
		}
	}
	adviseOnAtom(a, r)
	c.warnOfFragileLayout(a.dir, r)
	return a, nil
}

func notAtom() error {
	return fault.New(fault.Malformed, "not-an-atom", "it is a plain file, not an atom").
		WithHint("name an atom's folder, its atom.toml or a folder of atoms")
}

// checkConformsTo checks that a payload's conforms_to, if it has one, names an atom.
func (c *Catalog) checkConformsTo(a *atom, payload string, r *Result) error {
	value := a.doc.Root().Get(payload).Get("conforms_to")
	if value.Kind() == tomldoc.Missing {
		return nil
	}
	problem := func(code, format string, args ...any) *fault.Error {
		return fault.New(fault.Malformed, code, format, args...).At("", a.doc.Line(payload, "conforms_to"))
	}
	reference, _ := value.Str()
	parts := strings.Split(reference, "/")
	if len(parts) != 3 || !filepath.IsLocal(reference) || slices.Contains(parts, "..") {
		return problem("bad-reference", "conforms_to must be of the form catalog/class/slug@version")
	}
	if parts[0] != c.policy.Name() {
		r.warn(problem("foreign-reference",
			"conforms_to names another catalog's atom, %s, which was not looked up", reference))
		return nil
	}
	if reference != r.ID && !c.hasAtom(parts[1], parts[2]) {
		return problem("bad-reference", "conforms_to names %s, which is not in the catalog", reference).
			WithHint("correct the reference, or add that atom")
	}
	return nil
}

// hasAtom looks in a class for "slug@version", or for any version of "slug".
func (c *Catalog) hasAtom(class, name string) bool {
	classDir := filepath.Join(c.atomsDir, class)
	if slug, version, hasVersion := strings.Cut(name, "@"); hasVersion {
		return hasAtomFile(filepath.Join(classDir, name)) || hasAtomFile(filepath.Join(classDir, slug, version))
	}
	entries, _ := os.ReadDir(classDir) // a class without a folder has no atoms
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool {
		return e.Name() == name || strings.HasPrefix(e.Name(), name+"@")
	})
}

// Canonicalize fills in an atom's empty content_hash and leaves a right one
// alone. A wrong one is an error, unless force is set: then it is overwritten,
// which voids the atom's signatures.
func (c *Catalog) Canonicalize(ctx context.Context, t Target, force bool) Result {
	r := c.newResult(t)
	if t.Kind != Atom {
		return r.fail(notAtom())
	}
	unlock, err := fsx.LockDir(ctx, t.abs)
	if err != nil {
		return r.fail(err)
	}
	defer unlock()
	a, err := c.readAtom(t, &r, nil)
	if err != nil {
		return r.fail(asMalformed(err))
	}
	if mismatch := a.checkHash(t); mismatch != nil {
		if !force {
			return r.fail(asMalformed(mismatch))
		}
		r.warn(fault.New(fault.Malformed, "hash-overwritten",
			"content_hash was wrong and has been overwritten; any signatures are void"))
	}
	changed, err := a.fillHash()
	if err != nil {
		return r.fail(err)
	}
	if changed {
		if err := a.save(); err != nil {
			return r.fail(err)
		}
	}
	return r.succeed(changed)
}
