package catalog

import (
	"path"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// SealSubject returns how a seal or a withdrawal names the plain file or git object that
// the result is about. It is the zero Subject for an atom, and for what could not be hashed.
func (r *Result) SealSubject() trust.Subject {
	if r.Kind == Atom || r.SHA256 == "" {
		return trust.Subject{}
	}
	kind := trust.FileSubject
	if r.Kind == GitObject {
		kind = trust.GitSubject
	}
	if r.Checksums != "" {
		return listedSubject(r.ID, r.SHA256)
	}
	return trust.Subject{Kind: kind, Name: r.ID, SHA256: r.SHA256}
}

// listedSubject returns how a withdrawal names a file of a checksum list: as it would if the
// file were signed by itself. One withdrawal thus holds whichever way the file is verified.
func listedSubject(listed, sha256 string) trust.Subject {
	return trust.Subject{Kind: trust.FileSubject, Name: path.Base(listed), SHA256: sha256}
}

// Withdrawn reports whether the result failed because the key history withdraws its subject.
func (r *Result) Withdrawn() bool {
	return slices.ContainsFunc(r.Errors, func(e *fault.Error) bool { return e.Code == "withdrawn" })
}

// applyHistory lets the key history have its say on a plain file or git object whose
// signatures have been checked. It returns an error if that is withdrawn, and otherwise
// whether a seal vouches for it.
func (c *Catalog) applyHistory(r *Result) (sealed bool, err error) {
	if err := c.checkNotWithdrawn(r); err != nil {
		return false, err
	}
	// A seal does not stand in for the signature. It only makes one count again.
	isIntact := func(s Signature) bool { return s.Intact }
	if c.history == nil || !slices.ContainsFunc(r.Signatures, isIntact) {
		return false, nil
	}
	r.Sealed = c.history.SealedIn(r.SealSubject())
	if r.Sealed == 0 {
		return false, nil
	}
	r.Missing = nil
	return true, nil
}

func (c *Catalog) checkNotWithdrawn(r *Result) error {
	if c.history == nil {
		return nil
	}
	w, withdrawn := c.history.Withdrawn(r.SealSubject())
	if !withdrawn {
		return nil
	}
	r.Missing = nil // no signature would help
	return fault.New(fault.Verification, "withdrawn",
		"its publisher has withdrawn it, in record %d of the key history: %s", w.Version, w.Reason).
		WithHint("do not use it; fetch another release")
}
