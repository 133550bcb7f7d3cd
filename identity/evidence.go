package identity

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// evidence is what a set of TXT values says of one subject. A signature is checked only
// when an answer depends on it, and in an order that does not depend on that of the values.
type evidence struct {
	*checker

	// Each of these is indexed by the key that the records would retire.
	liveRotations    map[rawKey][]rawRotation
	expiredRotations map[rawKey][]rawRotation
	revocations      map[rawKey][]rawRevocation
	ignored          map[rawKey][]ignoredRecord

	// These are sets, so that a repeated value counts once.
	junk    map[string]bool // not records at all
	refused map[signed]bool // outside their time, or badly signed
	foreign map[signed]bool // about other subjects
}

// gather sorts TXT values by what they say. It checks no signature.
func gather(subject Subject, txts []string, now time.Time) *evidence {
	e := &evidence{
		checker:          newChecker(),
		liveRotations:    map[rawKey][]rawRotation{},
		expiredRotations: map[rawKey][]rawRotation{},
		revocations:      map[rawKey][]rawRevocation{},
		ignored:          map[rawKey][]ignoredRecord{},
		junk:             map[string]bool{},
		refused:          map[signed]bool{},
		foreign:          map[signed]bool{},
	}
	for _, txt := range txts {
		if strings.HasPrefix(txt, rotationLayout.prefix) {
			e.addRotation(subject, txt, now)
		} else {
			e.addRevocation(subject, txt, now)
		}
	}
	return e
}

func (e *evidence) addRotation(subject Subject, txt string, now time.Time) {
	r, err := readRotation(txt)
	switch {
	case err != nil:
		e.junk[txt] = true
	case r.subject != subject:
		e.foreign[r.signed] = true
		e.ignore(codeOtherSubject, r.subject, r.signed, r.old, r.next)
	case expired(r.expires, now):
		e.refused[r.signed] = true
		e.expiredRotations[r.old] = append(e.expiredRotations[r.old], r)
	case expiresTooLate(r.expires, now):
		e.refused[r.signed] = true
		e.ignore(codeDatedAhead, r.subject, r.signed, r.old, r.next)
	default:
		e.liveRotations[r.old] = append(e.liveRotations[r.old], r)
	}
}

func (e *evidence) addRevocation(subject Subject, txt string, now time.Time) {
	r, err := readRevocation(txt)
	switch {
	case err != nil:
		e.junk[txt] = true
	case r.subject != subject:
		e.foreign[r.signed] = true
		e.ignore(codeOtherSubject, r.subject, r.signed, r.key)
	case datedAhead(r.time, now):
		e.refused[r.signed] = true
		e.ignore(codeDatedAhead, r.subject, r.signed, r.key)
	default:
		e.revocations[r.key] = append(e.revocations[r.key], r)
	}
}

func (e *evidence) skipped() int {
	return len(e.junk) + len(e.refused)
}

// accept checks a record's signatures, and counts it as skipped if one is bad.
func (e *evidence) accept(s signed, signers ...rawKey) bool {
	good := e.signedBy(s, signers...)
	if !good {
		e.refused[s] = true
	}
	return good
}

// verifiedLinks returns well-signed links to at most limit distinct keys. For each key
// it is the one with the lowest seq, and of those the last to expire.
func (e *evidence) verifiedLinks(rotations []rawRotation, limit int) []link {
	slices.SortFunc(rotations, func(a, b rawRotation) int {
		return cmp.Or(cmp.Compare(a.seq, b.seq), b.expires.Compare(a.expires), a.compare(b.signed))
	})
	var found []link
	for _, r := range rotations {
		if len(found) == limit {
			break
		}
		if slices.ContainsFunc(found, func(l link) bool { return l.next == r.next }) {
			continue
		}
		if e.accept(r.signed, r.old, r.next) {
			found = append(found, r.link)
		}
	}
	return found
}

// verifiedRevocation returns a well-signed revocation of k, if there is one.
func (e *evidence) verifiedRevocation(k rawKey) (revokedKey, bool) {
	revocations := e.revocations[k]
	slices.SortFunc(revocations, func(a, b rawRevocation) int { return a.compare(b.signed) })
	for _, r := range revocations {
		if e.accept(r.signed, k) {
			return r.revokedKey, true
		}
	}
	return revokedKey{}, false
}
