package identity

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// evidence is what a set of TXT values says of one subject. A signature is checked
// only when an answer depends on it, and in an order that the input's does not sway.
type evidence struct {
	*checker
	live, lapsed map[rawKey][]rawRotation // by old key
	revocations  map[rawKey][]rawRevocation
	// Records that do not count, but that a reader should hear of if they are well
	// signed by the resulting key.
	doubts map[rawKey][]doubt
	// Sets, so that a repeated value counts once.
	junk             map[string]bool
	refused, foreign map[signed]bool
}

func gather(subject Subject, txts []string, now time.Time) *evidence {
	e := &evidence{
		checker: newChecker(),
		live:    map[rawKey][]rawRotation{}, lapsed: map[rawKey][]rawRotation{}, revocations: map[rawKey][]rawRevocation{},
		doubts: map[rawKey][]doubt{},
		junk:   map[string]bool{}, refused: map[signed]bool{}, foreign: map[signed]bool{},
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
	switch r, err := readRotation(txt); {
	case err != nil:
		e.junk[txt] = true
	case r.subject != subject:
		e.foreign[r.signed] = true
		e.doubt(doubt{otherSubject, r.subject, r.signed, []rawKey{r.old, r.next}})
	case expired(r.expires, now):
		e.refused[r.signed] = true
		e.lapsed[r.old] = append(e.lapsed[r.old], r)
	case tooFar(r.expires, now):
		e.refused[r.signed] = true
		e.doubt(doubt{datedAhead, r.subject, r.signed, []rawKey{r.old, r.next}})
	default:
		e.live[r.old] = append(e.live[r.old], r)
	}
}

func (e *evidence) addRevocation(subject Subject, txt string, now time.Time) {
	switch r, err := readRevocation(txt); {
	case err != nil:
		e.junk[txt] = true
	case r.subject != subject:
		e.foreign[r.signed] = true
		e.doubt(doubt{otherSubject, r.subject, r.signed, []rawKey{r.key}})
	case premature(r.time, now):
		e.refused[r.signed] = true
		e.doubt(doubt{datedAhead, r.subject, r.signed, []rawKey{r.key}})
	default:
		e.revocations[r.key] = append(e.revocations[r.key], r)
	}
}

func (e *evidence) skipped() int { return len(e.junk) + len(e.refused) }

// accept checks a record's signatures, and counts it as skipped if one is bad.
func (e *evidence) accept(s signed, signers ...rawKey) bool {
	good := e.signedBy(s, signers...)
	if !good {
		e.refused[s] = true
	}
	return good
}

func (s signed) compare(t signed) int {
	return cmp.Or(cmp.Compare(s.body, t.body), cmp.Compare(s.sigs, t.sigs))
}

// links returns well-signed links to at most limit distinct keys. For each key it
// is the one with the lowest seq, and of those the last to expire.
func (e *evidence) links(rotations []rawRotation, limit int) []link {
	slices.SortFunc(rotations, func(a, b rawRotation) int {
		return cmp.Or(cmp.Compare(a.seq, b.seq), b.expires.Compare(a.expires), a.compare(b.signed))
	})
	var found []link
	for _, r := range rotations {
		if len(found) == limit {
			break
		}
		if !slices.ContainsFunc(found, func(l link) bool { return l.next == r.next }) && e.accept(r.signed, r.old, r.next) {
			found = append(found, r.link)
		}
	}
	return found
}

// ban returns a well-signed revocation of k, if there is one.
func (e *evidence) ban(k rawKey) (ban, bool) {
	revocations := e.revocations[k]
	slices.SortFunc(revocations, func(a, b rawRevocation) int { return a.compare(b.signed) })
	for _, r := range revocations {
		if e.accept(r.signed, k) {
			return r.ban, true
		}
	}
	return ban{}, false
}
