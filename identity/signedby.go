package identity

import (
	"slices"

	"github.com/keyturn/keyturn/key"
)

// A Statement is a well-signed record. Exactly one of the pointers is set.
type Statement struct {
	Index      int // of its first appearance among the values given
	Rotation   *Rotation
	Revocation *Revocation
	Record     *Record
}

// SignedBy returns the records among txts that k signed, in order and each once:
// rotations from it or to it, its revocations and its identity records, for any
// subject, expired or not. A pair counts as its Ed25519 half. Records that do not
// name the key cost no signature check.
//
// Deprecated: Use [github.com/keyturn/keyturn/impact.Assess] to find what a key has signed.
func SignedBy(k *key.PublicKey, txts []string) []Statement {
	ed, _ := k.Halves()
	if ed == nil {
		return nil
	}
	wanted := rawOf(ed)
	c := newChecker()
	c.keys[wanted] = ed
	seen := map[signed]bool{}
	counts := func(record signed, signers ...rawKey) bool {
		if !slices.Contains(signers, wanted) || seen[record] {
			return false
		}
		seen[record] = true
		return c.signedBy(record, signers...)
	}

	var found []Statement
	for i, txt := range txts {
		if r, err := readRotation(txt); err == nil && counts(r.signed, r.old, r.next) {
			found = append(found, Statement{Index: i, Rotation: new(r.rotation(r.subject, c))})
		}
		if r, err := readRevocation(txt); err == nil && counts(r.signed, r.key) {
			found = append(found, Statement{Index: i, Revocation: new(r.revocation(c))})
		}
		if r, err := readRecord(txt); err == nil && counts(r.signed, r.key) {
			r.Key = ed
			found = append(found, Statement{Index: i, Record: &r.Record})
		}
	}
	return found
}
