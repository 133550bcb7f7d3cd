package catalog

import (
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// verifyAtom reads an atom and checks it, recording what it finds in r.
func (c *Catalog) verifyAtom(t Target, r *Result) (quorumMet bool, err error) {
	buf := buffers.Get().(*buffer)
	defer buffers.Put(buf)
	a, err := c.readAtom(t, r, buf[:])
	if err != nil {
		return false, err
	}
	return c.checkAtom(t, a, r)
}

// checkAtom checks the signatures and the content_hash of an atom that has been read.
func (c *Catalog) checkAtom(t Target, a *atom, r *Result) (quorumMet bool, err error) {
	s, err := a.subject(a.files)
	if err != nil {
		return false, err
	}
	quorumMet, err = c.checkSignatures(s, r)
	if err != nil {
		return false, err
	}
	if err := a.checkHash(t); err != nil {
		return false, err
	}
	if !quorumMet {
		if cause := c.diagnose(a, r); cause != nil {
			return false, cause
		}
		return false, nil
	}
	if a.lacksHash() {
		return false, fault.New(fault.Verification, "hash-missing", "it is signed, yet content_hash is empty").
			At("", a.doc.Line("content_hash")).
			WithHint("sign it again with: keyturn sign --force %s", text.ShellPath(t.Path))
	}
	return true, nil
}
