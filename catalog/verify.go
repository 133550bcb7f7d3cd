package catalog

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/trust"
)

// VerifyOptions adjust [Catalog.Verify].
type VerifyOptions struct {
	// Strict fails a target that has any signature that does not count. By default
	// the quorum decides, and such signatures are warnings. One stays a warning even
	// then: that of a key retired in a rotation, if its successor has signed too.
	Strict bool

	// Name is the name that a plain file was signed under, if it has been renamed.
	Name string
}

// Verify rehashes a target and checks that a quorum of the catalog's keys has
// signed exactly that. It changes nothing.
func (c *Catalog) Verify(t Target, opts VerifyOptions) Result {
	if err := c.Check(); err != nil {
		r := c.newResult(t)
		return r.fail(err)
	}
	return c.verify(t, opts)
}

// Inspect is [Catalog.Verify] for those who maintain the catalog: it weighs a
// target's signatures even while [Catalog.Check] fails, so that an expired
// history does not stand in the way of mending things. It is no ground for trust.
func (c *Catalog) Inspect(t Target) Result { return c.verify(t, VerifyOptions{}) }

func (c *Catalog) verify(t Target, opts VerifyOptions) Result {
	r := c.newResult(t)
	verify := c.verifyAtom
	if t.Kind == File {
		verify = c.verifyFile
	}
	met, err := verify(t, opts, &r)
	for _, s := range r.Signatures {
		if s.Status == trust.OK {
			continue
		}
		e := fault.New(fault.Verification, string(s.Status), "the signature of %s does not count: %s", s.KeyID, withDetail(s.Status, s.Detail))
		if opts.Strict && met && err == nil && !c.superseded(s, &r) {
			r.fail(e.WithHint("remove its table from %s, or verify without --strict", t.SignaturePath()))
		} else {
			r.warn(e)
		}
	}
	switch {
	case err != nil:
		return r.fail(err)
	case !met:
		return r.fail(shortfall(t, &r))
	}
	r.Valid = len(r.Errors) == 0
	return r
}

// superseded reports whether s is what a routine rotation leaves behind: an intact
// signature by a retired key, beside one that counts by a key that took its place.
func (c *Catalog) superseded(s Signature, r *Result) bool {
	k, _ := c.policy.Key(s.KeyID)
	if !s.Intact || s.Status != trust.Revoked || k.Reason != trust.Retired {
		return false
	}
	for range c.policy.Keys() { // no line of successors is longer
		next, ok := c.policy.Successor(k.ID)
		if !ok {
			break
		}
		counts := func(s Signature) bool { return s.KeyID == next.ID && s.Status == trust.OK }
		if slices.ContainsFunc(r.Signatures, counts) {
			return true
		}
		k = next
	}
	return false
}

func (c *Catalog) verifyAtom(t Target, _ VerifyOptions, r *Result) (met bool, err error) {
	buf := buffers.Get().(*buffer)
	defer buffers.Put(buf)
	a, err := c.readAtom(t, r, buf[:])
	if err != nil {
		return false, err
	}
	return c.weighAtom(t, a, r)
}

func (c *Catalog) weighAtom(t Target, a *atom, r *Result) (met bool, err error) {
	s, err := a.subject(a.files)
	if err != nil {
		return false, err
	}
	if met, err = c.weigh(s, r); err != nil {
		return false, err
	}
	if err := a.checkHash(t); err != nil {
		return false, err
	}
	if met && a.asset != nil && a.contentHash == "" {
		return false, a.bad(fault.Verification, "hash-missing", []string{"content_hash"}, "it is signed, yet content_hash is empty").
			WithHint("sign it again with: keyturn sign --force %s", text.ShellPath(t.Path))
	}
	if !met {
		if err := c.diagnose(a, r); err != nil {
			return false, err
		}
	}
	return met, nil
}

func (c *Catalog) verifyFile(t Target, opts VerifyOptions, r *Result) (met bool, err error) {
	f := c.newFile(t, opts.Name, r)
	path := t.SignaturePath()
	if opts.Name != "" && !exists(path) { // only the file was renamed
		path = filepath.Join(filepath.Dir(t.Path), filepath.Base(opts.Name)+sigExt)
	}
	if err := f.readSignatures(path); err != nil {
		return false, err
	}
	if f.doc == nil {
		return false, c.noSignatureFile(t, path)
	}
	if err := f.hash(r); err != nil {
		return false, err
	}
	s, err := f.subject()
	if err != nil {
		return false, err
	}
	if met, err = c.weigh(s, r); err != nil {
		return false, err
	}
	if err := f.checkHeader(); err != nil {
		return false, err
	}
	return met, nil
}

func (c *Catalog) noSignatureFile(t Target, signaturePath string) *fault.Error {
	e := fault.New(fault.Verification, "unsigned", "it has no signature file, %s", signaturePath)
	name, inCatalog := within(c.root, t.abs)
	if !inCatalog {
		name = filepath.Base(t.abs)
	}
	if origin, isLitter := mishap.Litter(filepath.ToSlash(name)); isLitter {
		e.Message += "; it looks like a file left by " + origin
		if t.inFolder {
			return e.WithHint("if so, remove it")
		}
	}
	e = e.WithHint("fetch that file too; if you renamed the download, give its first name with --name; "+
		"to sign it, run: keyturn sign %s", text.ShellPath(t.Path))
	if t.inFolder {
		return e // the walk has met a look-alike signature file too, whose failure names this file
	}
	return mentionLookAlike(e, signaturePath)
}

// shortfall describes a quorum that is not met.
func shortfall(t Target, r *Result) *fault.Error {
	var roles []string
	for _, need := range r.Missing {
		article := "a "
		if need.Role == trust.Editor {
			article = "an "
		}
		roles = append(roles, article+string(need.Role))
	}
	who, needs := strings.Join(roles, " and "), trust.Describe(r.Missing)
	switch {
	case len(r.Signatures) == 0:
		return fault.New(fault.Verification, "unsigned", "it is not signed; it needs %s", strings.ReplaceAll(needs, " more", "")).
			WithHint("%s can run: keyturn sign %s", who, text.ShellPath(t.Path))
	case r.hasBadSignature():
		return fault.New(fault.Verification, "quorum-unmet", "it has changed since it was signed, and needs %s", needs).
			WithHint("restore it; if the change is meant, %s can review it and run: keyturn sign --force %s", who, text.ShellPath(t.Path))
	}
	return fault.New(fault.Verification, "quorum-unmet", "needs %s", needs).WithHint("%s can run: keyturn sign %s", who, text.ShellPath(t.Path))
}
