package impact

import (
	"bytes"
	"context"
	"encoding/hex"
	"strings"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

// A knownKey is a key that the caller holds or a file gives, with its labels there.
type knownKey struct {
	public  *key.PublicKey
	id      string
	name    string
	trusted bool // it is the caller's own, or in the query's trust store
}

// collectKnownKeys gathers every key that the query could name, or that could have signed a ledger.
func (a *assessment) collectKnownKeys(ctx context.Context) {
	for _, held := range a.query.Held {
		a.addKnownKey(knownKey{public: held.Public, id: held.LedgerKeyID, name: held.Name, trusted: true})
	}
	for _, store := range a.stores {
		trusted := store.content == a.query.Trust
		for _, anchor := range store.content.Anchors() {
			a.addKnownKey(knownKey{public: anchor.Public, id: anchor.ID, name: anchor.Name, trusted: trusted})
		}
	}
	for _, c := range a.catalogs {
		for _, k := range c.Policy().Keys() {
			a.addKnownKey(knownKey{public: k.Public, id: k.ID})
		}
		for _, k := range c.serviceKeys() {
			a.addKnownKey(knownKey{public: k.Public, id: k.ID})
		}
	}
	for _, file := range a.custodians {
		a.addKnownKey(knownKey{public: file.content.Root})
	}
	for _, file := range a.recordFiles {
		for _, value := range file.content {
			a.collectRecordKeys(value)
		}
	}
	for _, found := range a.ledgers {
		a.collectLedgerKeys(ctx, found.source)
	}
}

// addKnownKey passes over a key whose bytes are not known.
func (a *assessment) addKnownKey(k knownKey) {
	if k.public != nil {
		a.knownKeys = append(a.knownKeys, k)
	}
}

// collectRecordKeys adds the keys in a TXT value, if that is one of an identity's records.
func (a *assessment) collectRecordKeys(value string) {
	if rotation, err := identity.ParseRotation(value); err == nil {
		a.addKnownKey(knownKey{public: rotation.Old})
		a.addKnownKey(knownKey{public: rotation.New})
	}
	if revocation, err := identity.ParseRevocation(value); err == nil {
		a.addKnownKey(knownKey{public: revocation.Key})
	}
	if record, err := identity.ParseRecord(value); err == nil {
		a.addKnownKey(knownKey{public: record.Key})
	}
}

// collectLedgerKeys adds the keys that a ledger spells out in its labels, and those that it announces.
func (a *assessment) collectLedgerKeys(ctx context.Context, src ledger.Source) {
	label := ""
	// Damage is reported when the ledger is verified.
	_, _ = ledger.ReadEntries(ctx, src, func(entry *ledger.Entry, _ ledger.Record) error {
		if entry.SignerKeyID != label {
			label = entry.SignerKeyID
			a.addKnownKey(knownKey{public: keyInLabel(entry), id: label})
		}
		if next, ok := entry.AnnouncedKey(); ok {
			a.addKnownKey(knownKey{public: next.Public, id: next.ID})
		}
		return nil
	})
}

// keyInLabel returns an entry's signer if its label is an Ed25519 key in hex, and otherwise nil.
func keyInLabel(entry *ledger.Entry) *key.PublicKey {
	ed, err := identity.ParseKey(entry.SignerKeyID)
	if err != nil {
		return nil
	}
	if entry.MLDSA65Pub == nil || *entry.MLDSA65Pub == "" {
		return ed
	}
	raw, err := hex.DecodeString(*entry.MLDSA65Pub)
	if err != nil {
		return nil
	}
	ml, err := key.NewPublicKey(key.MLDSA65, raw)
	if err != nil {
		return nil
	}
	pair, err := key.NewPair(ed, ml)
	if err != nil {
		return nil
	}
	return pair
}

// identifyLeakedKey finds the key that the query names. A key that cannot be found is an
// error, never a report that nothing is affected.
func (a *assessment) identifyLeakedKey() error {
	if a.query.Key != nil {
		a.setLeaked(a.query.Key)
		return nil
	}
	ref := parseKeyRef(a.query.KeyRef)
	public, err := ref.findAmong(a.knownKeys)
	if err != nil {
		return err
	}
	if public != nil {
		a.setLeaked(public)
		return nil
	}
	for _, file := range a.custodians {
		for _, issued := range issuedKeys(file.content) {
			if ref.matchesDigests(issued.Fingerprint, issued.Hash) {
				a.report.Key = issued.Fingerprint.ID()
				a.report.Fingerprint = issued.Fingerprint
				return nil
			}
		}
	}
	const message = "%.80q is no key of yours, and nothing under the paths holds its public key"
	return fault.New(fault.Signing, "unknown-key", message, ref.text).
		WithHint("signatures are matched by the key's bytes: give a public key file, or a trust store with --trust FILE")
}

// setLeaked records the leaked key, and finds the caller's copy of it. The very same key is
// preferred to one that shares a half with it.
func (a *assessment) setLeaked(public *key.PublicKey) {
	a.leaked = public
	for _, held := range a.query.Held {
		firstToShareHalf := a.heldLeaked.Public == nil && a.isLeaked(held.Public)
		if held.Public.Equal(public) || firstToShareHalf {
			a.heldLeaked = held
		}
	}
	a.report.Key = public.ID()
	a.report.Fingerprint = public.Fingerprint()
	a.report.Name = a.heldLeaked.Name
}

// A keyRef is the way in which a query names a key.
type keyRef struct {
	text  string
	bytes []byte // the text read as hex, as far as it is hex
}

func parseKeyRef(s string) keyRef {
	s = strings.TrimSpace(s)
	raw, _ := text.ParseHex(strings.TrimPrefix(strings.ToLower(s), "sha256:")) // a name is not hex
	return keyRef{text: s, bytes: raw}
}

// findAmong returns the one key, or half of a pair, that the reference names. It returns
// nil if there is none.
func (r keyRef) findAmong(known []knownKey) (*key.PublicKey, error) {
	var found *key.PublicKey
	for _, k := range known {
		for _, match := range r.matchesIn(k) {
			if found != nil && !found.Equal(match) {
				const message = "%.80q stands for both %s and %s"
				return nil, fault.New(fault.Usage, "ambiguous-key", message, r.text, found.ID(), match.ID()).
					WithHint("give the fingerprint")
			}
			found = match
		}
	}
	return found, nil
}

// matchesIn returns those of a key and its halves that the reference names. A label names
// only the whole key.
func (r keyRef) matchesIn(k knownKey) []*key.PublicKey {
	var matches []*key.PublicKey
	if r.text != "" && (r.text == k.id || strings.EqualFold(r.text, k.name)) {
		matches = append(matches, k.public)
	}
	ed, ml := k.public.Halves()
	for _, public := range []*key.PublicKey{k.public, ed, ml} {
		if public == nil {
			continue
		}
		if r.matchesDigests(public.Fingerprint(), delegate.HashKey(public)) || bytes.Equal(r.bytes, public.Bytes()) {
			matches = append(matches, public)
		}
	}
	return matches
}

// matchesDigests reports whether the reference is a key's id, its fingerprint, or the hash
// that deny lists name it by.
func (r keyRef) matchesDigests(fingerprint key.Fingerprint, hash delegate.KeyHash) bool {
	return strings.EqualFold(r.text, fingerprint.ID()) ||
		bytes.Equal(r.bytes, fingerprint[:]) ||
		bytes.Equal(r.bytes, hash[:])
}
