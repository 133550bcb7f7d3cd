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
	a, err := c.validAtom(t, &r)
	if err == nil && a.asset != nil && a.contentHash == "" && a.lifecycle != draft {
		err = a.bad(fault.Malformed, "hash-missing", []string{"content_hash"}, "only a draft may have an empty content_hash").
			WithHint("run: keyturn canonicalize %s", text.ShellPath(t.Path))
	}
	if err != nil {
		return r.fail(asInvalid(err))
	}
	r.Valid = true
	return r
}

// validAtom reads an atom and applies the rules that its authors are held to.
// A verifier is not: it may have one atom without those that it refers to.
func (c *Catalog) validAtom(t Target, r *Result) (*atom, error) {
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
	if _, err := s.tables(nil); err != nil {
		return nil, err
	}
	if successor, _ := a.doc.Root().Get("superseded_by").Str(); a.lifecycle == historic && successor == "" {
		return nil, a.bad(fault.Malformed, "bad-field", []string{"lifecycle"}, "a historic atom needs superseded_by").
			WithHint("name the atom that replaces it")
	}
	for _, payload := range a.payloads() {
		if err := c.checkConformsTo(a, payload, r); err != nil {
			return nil, err
		}
	}
	adviseOnAtom(a, r)
	return a, nil
}

func notAtom() error {
	return fault.New(fault.Malformed, "not-an-atom", "it is a plain file, not an atom").WithHint("name an atom's folder, its atom.toml or a folder of atoms")
}

func (c *Catalog) checkConformsTo(a *atom, payload string, r *Result) error {
	keys := []string{payload, "conforms_to"}
	value := a.doc.Root().Get(payload).Get("conforms_to")
	if value.Kind() == tomldoc.Missing {
		return nil
	}
	ref, _ := value.Str()
	parts := strings.Split(ref, "/")
	switch {
	case len(parts) != 3 || !filepath.IsLocal(ref) || slices.Contains(parts, ".."):
		return a.bad(fault.Malformed, "bad-reference", keys, "conforms_to must be of the form catalog/class/slug@version")
	case parts[0] != c.policy.Name():
		r.warn(a.bad(fault.Malformed, "foreign-reference", keys, "conforms_to names another catalog's atom, %s, which was not looked up", ref))
	case ref != r.ID && !c.hasAtom(parts[1], parts[2]):
		return a.bad(fault.Malformed, "bad-reference", keys, "conforms_to names %s, which is not in the catalog", ref).
			WithHint("correct the reference, or add that atom")
	}
	return nil
}

// hasAtom looks for "slug@version" in a class, or for any version of "slug".
func (c *Catalog) hasAtom(class, name string) bool {
	dir := filepath.Join(c.atomsDir, class)
	if strings.Contains(name, "@") {
		return exists(filepath.Join(dir, name, atomFile)) || exists(filepath.Join(dir, strings.Replace(name, "@", "/", 1), atomFile))
	}
	entries, _ := os.ReadDir(dir) // a class without a folder has no atoms
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool { return e.Name() == name || strings.HasPrefix(e.Name(), name+"@") })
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
		return r.fail(asInvalid(err))
	}
	if err := a.checkHash(t); err != nil && !force {
		return r.fail(asInvalid(err))
	} else if err != nil {
		r.warn(fault.New(fault.Malformed, "hash-overwritten", "content_hash was wrong and has been overwritten; any signatures are void"))
	}
	changed, err := a.fillHash()
	if err == nil && changed {
		err = a.save()
	}
	if err != nil {
		return r.fail(err)
	}
	r.Valid, r.Changed = true, changed
	return r
}
