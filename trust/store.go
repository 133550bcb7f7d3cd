package trust

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

const (
	maxAnchors  = 10_000
	maxPurposes = 1000 // of one key
)

// NotYetValid is the status of a key or signature whose window has not opened.
const NotYetValid Status = "not-yet-valid"

// A Store is a verifier's own list of trusted keys, kept as a JWK Set. It never
// changes. A nil Store trusts nobody.
//
// A revocation belongs to the key's bytes: it holds for every anchor that has
// them, under any kid, alone or as half of a pair.
type Store struct {
	entries []storeEntry
	foreign jsontext.Value // the set's members that are not ours
	byID    map[string]int
	revoked map[key.Fingerprint]Revocation
	lists   []listScope // of the revocation lists that have been applied
}

type storeEntry struct {
	Anchor
	jwks []storedJWK // as they were read, or nil
}

// NewStore returns a store of at most 10,000 anchors, in the order given. A kid
// that is not empty may appear only once. The error code is "bad-trust-store".
func NewStore(anchors ...Anchor) (*Store, error) {
	entries := make([]storeEntry, len(anchors))
	for i, a := range anchors {
		entries[i].Anchor = a.clone()
	}
	return newStore(entries, nil)
}

func newStore(entries []storeEntry, foreign jsontext.Value) (*Store, error) {
	if len(entries) > maxAnchors {
		return nil, badStore("a trust store holds at most %d keys", maxAnchors)
	}
	s := &Store{
		entries: entries,
		foreign: foreign,
		byID:    map[string]int{},
		revoked: map[key.Fingerprint]Revocation{},
	}
	for i, e := range entries {
		if problem := e.problem(); problem != "" {
			return nil, badStore("key %.100q: %s", e.ID, problem)
		}
		if _, taken := s.byID[e.ID]; taken {
			return nil, badStore("the kid %.100q is used twice", e.ID)
		}
		if e.ID != "" {
			s.byID[e.ID] = i
		}
		for _, half := range e.halves() {
			s.revoked[half] = s.revoked[half].Stricter(e.Revocation)
		}
	}
	return s, nil
}

// Anchors returns the keys in the order of the file, each with the strictest
// revocation of its bytes.
func (s *Store) Anchors() []Anchor {
	if s == nil {
		return nil
	}
	anchors := make([]Anchor, len(s.entries))
	for i := range anchors {
		anchors[i] = s.anchor(i)
	}
	return anchors
}

// anchor returns a copy of an entry, with the strictest revocation of its bytes.
func (s *Store) anchor(i int) Anchor {
	a := s.entries[i].clone()
	for _, half := range a.halves() {
		a.Revocation = a.Revocation.Stricter(s.revoked[half])
	}
	return a
}

// Standing returns the key with this kid and its [Anchor.Standing], or else
// [UnknownKey]. The empty kid names no key.
func (s *Store) Standing(kid string, at time.Time) (Anchor, Status) {
	a, found := s.anchorByID(kid)
	if !found {
		return Anchor{}, UnknownKey
	}
	return a, a.Standing(at)
}

func (s *Store) anchorByID(kid string) (a Anchor, found bool) {
	if s == nil {
		return Anchor{}, false
	}
	i, found := s.byID[kid]
	if !found {
		return Anchor{}, false
	}
	return s.anchor(i), true
}

// indexOf returns the place of the entry that has the kid and the key of a, or -1.
func (s *Store) indexOf(a Anchor) int {
	if s == nil {
		return -1
	}
	return slices.IndexFunc(s.entries, func(e storeEntry) bool { return e.ID == a.ID && e.Public.Equal(a.Public) })
}

// With returns a store in which a follows the other keys, or takes the place of
// the anchor that has its kid and key. It never undoes or weakens a revocation.
// If another key has the kid, the error code is "kid-taken". For a key that
// someone else has offered, use [Store.Add].
func (s *Store) With(a Anchor) (*Store, error) {
	if s == nil {
		return NewStore(a)
	}
	if i, taken := s.byID[a.ID]; taken && !s.entries[i].Public.Equal(a.Public) {
		return nil, fault.New(fault.Usage, "kid-taken", "the kid %.100q belongs to another key", a.ID).
			WithHint("give the new key a kid of its own")
	}
	if problem := a.problem(); problem != "" {
		return nil, badStore("key %.100q: %s", a.ID, problem)
	}
	entries := slices.Clone(s.entries)
	i := s.indexOf(a)
	if i < 0 {
		i = len(entries)
		entries = append(entries, storeEntry{})
	}
	a.Revocation = entries[i].Revocation.Stricter(a.Revocation)
	entries[i].Anchor = a.clone()
	return newStore(entries, s.foreign)
}

func badStore(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-trust-store", format, args...)
}
