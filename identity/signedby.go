package identity

import (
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
func SignedBy(k *key.PublicKey, txts []string) []Statement {
	ed, _ := k.Halves()
	if ed == nil {
		return nil
	}
	own, c, seen := rawOf(ed), newChecker(), map[signed]bool{}
	first := func(s signed, signers ...rawKey) bool {
		repeated := seen[s]
		seen[s] = true
		return !repeated && c.signedBy(s, signers...)
	}
	var found []Statement
	for i, txt := range txts {
		if r, err := readRotation(txt); err == nil && (r.old == own || r.next == own) && first(r.signed, r.old, r.next) {
			found = append(found, Statement{Index: i, Rotation: &Rotation{r.subject, c.key(r.old), c.key(r.next), r.seq, r.time, r.expires}})
		}
		if r, err := readRevocation(txt); err == nil && r.key == own && first(r.signed, own) {
			found = append(found, Statement{Index: i, Revocation: &Revocation{r.subject, ed, r.reason, r.time}})
		}
		if r, err := readRecord(txt); err == nil && r.key == own && first(r.signed, own) {
			r.Key = ed
			found = append(found, Statement{Index: i, Record: &r.Record})
		}
	}
	return found
}
