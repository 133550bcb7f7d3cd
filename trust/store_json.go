package trust

import (
	"bytes"
	"reflect"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
)

// MaxStoreSize is the most bytes that a trust store may have.
const MaxStoreSize = 64 << 20

const (
	storeFormat = "keyturn-trust-v1"
	storeHint   = "keyturn trust add makes a trust store, and keyturn keys export KEY prints one"
)

type storedSet struct {
	Format  string         `json:"format"`
	Keys    []storedJWK    `json:"keys"`
	Foreign jsontext.Value `json:",embed"`
}

type storedJWK struct {
	key.JWK
	storedTerms
	Foreign jsontext.Value `json:",embed"`

	// These are noted for [Store.Warnings].
	emptyPurposes bool
	notForSigning string // the member that says so
}

// storedTerms are our own members of a key.
type storedTerms struct {
	Name        string     `json:"name,omitzero"`
	Purposes    []string   `json:"purposes,omitempty"`
	Tenant      string     `json:"tenant,omitzero"`
	Environment string     `json:"environment,omitzero"`
	NotBefore   time.Time  `json:"not_before,omitzero"`
	NotAfter    time.Time  `json:"not_after,omitzero"`
	Revoked     Revocation `json:"revoked,omitzero"`
}

func (t storedTerms) anchor(kid string, pub *key.PublicKey) Anchor {
	return Anchor{
		ID:          kid,
		Public:      pub,
		Name:        t.Name,
		Purposes:    t.Purposes,
		Tenant:      t.Tenant,
		Environment: t.Environment,
		NotBefore:   t.NotBefore,
		NotAfter:    t.NotAfter,
		Revocation:  t.Revoked,
	}
}

// termsOf returns the members that describe a, with their times in UTC.
func termsOf(a Anchor) storedTerms {
	return storedTerms{
		Name:        a.Name,
		Purposes:    a.Purposes,
		Tenant:      a.Tenant,
		Environment: a.Environment,
		NotBefore:   a.NotBefore.UTC(),
		NotAfter:    a.NotAfter.UTC(),
		Revoked: Revocation{
			Reason:        a.Revocation.Reason,
			RevokedAt:     a.Revocation.RevokedAt.UTC(),
			EffectiveFrom: a.Revocation.EffectiveFrom.UTC(),
		},
	}
}

// ParseStore reads a JWK Set in UTF-8 or UTF-16, whose keys may have the members
// that docs/trust-stores.md lists. An Ed25519 key and an ML-DSA-65 key with one
// kid are a pair; any other repeated kid is an error. So is a key that cannot be
// read, since passing over it would change which key comes first, and a member
// that looks like a misspelling of one of ours, since passing over it would lift a limit.
func ParseStore(data []byte) (*Store, error) {
	store, err := parseStore(data)
	return store, mishap.Explain(err, data, "a trust store")
}

func parseStore(data []byte) (*Store, error) {
	if len(data) > MaxStoreSize {
		return nil, badStore("it is larger than the limit of %d bytes", MaxStoreSize)
	}
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, badStore("it is empty, and so is not a JWK Set").
			WithHint("restore it, or delete it and start again: " + storeHint)
	}
	root, err := strictjson.Parse(data, strictjson.Options{})
	if err != nil {
		e := fault.From(err, fault.Usage, "bad-trust-store")
		return nil, badStore("it is not a JWK Set: %s", e.Message).At("", e.Line).WithHint(storeHint)
	}
	if err := checkStoreFormat(root.Get("format")); err != nil {
		return nil, err
	}
	if root.Get("keys").Type() != strictjson.Array {
		return nil, badStore(`it is not a JWK Set: it needs a list "keys"`).WithHint(storeHint)
	}
	foreign, bad := readSetMembers(root)
	if bad != nil {
		return nil, bad
	}
	entries, bad := readEntries(root.Get("keys"))
	if bad != nil {
		return nil, bad
	}
	return newStore(entries, foreign)
}

// checkStoreFormat accepts our own format, and a plain JWK Set, which names none.
func checkStoreFormat(v strictjson.Value) *fault.Error {
	if !v.Exists() || v.Text() == storeFormat {
		return nil
	}
	if err := format.Newer(v.Text(), storeFormat); err != nil {
		return err.WithKind(fault.Usage)
	}
	return v.Place(badStore("its format is %.80s, not %q", v.Raw(), storeFormat))
}

// readEntries reads the list "keys", and joins the halves of each pair.
func readEntries(keys strictjson.Value) ([]storeEntry, *fault.Error) {
	var entries []storeEntry
	byID := map[string]int{}
	number := 0
	for v := range keys.Children() {
		number++
		entry, err := readEntry(v)
		if err != nil {
			return nil, badStore("key %d (%.100q): %s", number, v.Get("kid").Text(), err.Message).
				At("", err.Line).WithHint("%s", err.Hint)
		}
		if i, repeated := byID[entry.ID]; repeated && entry.ID != "" {
			entries[i], err = joinHalves(entries[i], entry)
			if err != nil {
				return nil, v.Place(err)
			}
			continue
		}
		byID[entry.ID] = len(entries)
		entries = append(entries, entry)
		if len(entries) > maxAnchors {
			break // newStore refuses them
		}
	}
	return entries, nil
}

func readEntry(v strictjson.Value) (storeEntry, *fault.Error) {
	j, bad := readKeyMembers(v)
	if bad != nil {
		return storeEntry{}, bad
	}
	pub, err := j.PublicKey()
	if err != nil {
		return storeEntry{}, v.Place(fault.From(err, fault.Usage, "bad-trust-store"))
	}
	e := storeEntry{Anchor: j.anchor(j.Kid, pub), jwks: []storedJWK{j}}
	if problem := e.problem(); problem != "" {
		return storeEntry{}, v.Place(badStore("%s", problem))
	}
	return e, nil
}

// joinHalves makes a pair, whose terms are on one half or alike on both.
func joinHalves(ed, ml storeEntry) (storeEntry, *fault.Error) {
	if ml.Public.Algorithm() == key.Ed25519 {
		ed, ml = ml, ed
	}
	pair, err := key.NewPair(ed.Public, ml.Public)
	if err != nil {
		return storeEntry{}, badStore("the kid %.100q is used twice, and not by the halves of a pair", ed.ID)
	}
	terms := ed.jwks[0].storedTerms
	other := ml.jwks[0].storedTerms
	if reflect.ValueOf(terms).IsZero() {
		terms = other
	} else if !reflect.ValueOf(other).IsZero() && !reflect.DeepEqual(terms, other) {
		return storeEntry{}, badStore(
			"the halves of the pair %.100q differ in name, purposes, scope, window or revocation", ed.ID).
			WithHint("give both the same members")
	}
	return storeEntry{Anchor: terms.anchor(ed.ID, pair), jwks: []storedJWK{ed.jwks[0], ml.jwks[0]}}, nil
}

// Marshal returns the store as an indented JWK Set, with every member that
// [ParseStore] found and did not know.
func (s *Store) Marshal() ([]byte, error) {
	if s == nil {
		s = new(Store)
	}
	set := storedSet{Format: storeFormat, Foreign: s.foreign}
	for _, e := range s.entries {
		terms := termsOf(e.Anchor)
		for i, jwk := range e.Public.JWKs(e.ID) {
			j := storedJWK{JWK: jwk}
			if e.jwks != nil {
				j = e.jwks[i]
			}
			j.storedTerms = terms
			set.Keys = append(set.Keys, j)
		}
	}
	data, err := json.Marshal(set, jsontext.WithIndent("  "))
	if err != nil {
		return nil, badStore("it cannot be written as JSON: %w", err)
	}
	if len(data) >= MaxStoreSize {
		return nil, badStore("it would be larger than the limit of %d bytes", MaxStoreSize)
	}
	return append(data, '\n'), nil
}
