package trust

import (
	"bytes"
	"errors"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/text"
	"github.com/keyturn/keyturn/key"
)

const maxAnchors = 10_000

// An Anchor is a key that a verifier has chosen to trust.
type Anchor struct {
	ID     string // the kid, compared exactly; it may be empty
	Public *key.PublicKey
}

// A Store is a verifier's own list of trusted keys, kept as a JWK Set.
type Store struct {
	anchors []Anchor
}

// ParseStore reads a JWK Set. An Ed25519 key and an ML-DSA-65 key with one kid
// are a pair; any other repeated kid is an error. So is a key that cannot be
// read, since passing over it would change which key comes first.
func ParseStore(data []byte) (*Store, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	var set struct {
		Keys []key.JWK `json:"keys"`
	}
	if err := json.Unmarshal(data, &set); err != nil {
		return nil, badStore("it is not a JWK Set: %v", err).At("", jsonLine(data, err))
	}
	if set.Keys == nil || len(set.Keys) > maxAnchors {
		return nil, badStore(`it needs a list "keys" of at most %d keys`, maxAnchors)
	}
	s := new(Store)
	byID := map[string]int{}
	for i, jwk := range set.Keys {
		pub, err := jwk.PublicKey()
		if err != nil {
			return nil, badStore("key %d (%q): %v", i+1, jwk.Kid, err)
		}
		at, repeated := byID[jwk.Kid]
		if !repeated || jwk.Kid == "" {
			byID[jwk.Kid], s.anchors = len(s.anchors), append(s.anchors, Anchor{jwk.Kid, pub})
			continue
		}
		ed, ml := s.anchors[at].Public, pub
		if pub.Algorithm() == key.Ed25519 {
			ed, ml = ml, ed
		}
		if s.anchors[at].Public, err = key.NewPair(ed, ml); err != nil {
			return nil, badStore("the kid %q is used twice, and not by the halves of a pair", jwk.Kid)
		}
	}
	return s, nil
}

// Anchors returns the keys in the order of the file.
func (s *Store) Anchors() []Anchor { return slices.Clone(s.anchors) }

func badStore(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-trust-store", format, args...).WithHint("keyturn keys export KEY prints one")
}

// jsonLine returns the line of data at which a JSON error arose, or 0.
func jsonLine(data []byte, err error) int {
	offset := int64(-1)
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset = e.ByteOffset
	} else if e, ok := errors.AsType[*json.SemanticError](err); ok {
		offset = e.ByteOffset
	}
	if offset < 0 || offset > int64(len(data)) {
		return 0
	}
	return 1 + bytes.Count(data[:offset], []byte("\n"))
}
