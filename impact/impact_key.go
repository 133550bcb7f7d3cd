package impact

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

// A knownKey is a key that the user holds or a file names, with its labels there.
type knownKey struct {
	public    *key.PublicKey
	kid, name string
	vouched   bool // it is the user's own, or in the trust store that they have named
}

func (s *survey) gatherKeys(ctx context.Context) {
	know := func(public *key.PublicKey, kid, name string, vouched bool) {
		if public != nil {
			s.known = append(s.known, knownKey{public, kid, name, vouched})
		}
	}
	for _, e := range s.Held {
		know(e.Public, e.LedgerKeyID, e.Name, true)
	}
	for _, store := range s.stores {
		for _, a := range store.value.Anchors() {
			know(a.Public, a.ID, a.Name, store.value == s.Trust)
		}
	}
	for _, c := range s.catalogs {
		for _, k := range c.Policy().Keys() {
			know(k.Public, k.ID, "", false)
		}
	}
	for _, c := range s.custodians {
		know(c.value.Root, "", "", false)
	}
	for _, file := range s.records {
		for _, value := range file.value {
			rotation, _ := identity.ParseRotation(value) // what is no record has no key
			revocation, _ := identity.ParseRevocation(value)
			record, _ := identity.ParseRecord(value)
			for _, public := range []*key.PublicKey{rotation.Old, rotation.New, revocation.Key, record.Key} {
				know(public, "", "", false)
			}
		}
	}
	for _, path := range s.of(sniff.Ledger) {
		label := ""
		_, _ = ledger.ReadEntries(ctx, ledger.OpenFile(path), func(e *ledger.Entry, _ ledger.Record) error { // ledgerImpact reports damage
			if e.SignerKeyID != label && e.MLDSA65Pub != nil {
				know(fromHex(e.SignerKeyID, *e.MLDSA65Pub), e.SignerKeyID, "", false)
			} else if e.SignerKeyID != label {
				know(fromHex(e.SignerKeyID, ""), e.SignerKeyID, "", false)
			}
			var bridge struct {
				ID string `json:"new_key_id"`
				Ed string `json:"new_ed25519_pub"`
				ML string `json:"new_mldsa65_pub"`
			}
			if label = e.SignerKeyID; e.EventType == "key.rotation.planned" && json.Unmarshal(e.Payload, &bridge) == nil {
				know(fromHex(bridge.Ed, bridge.ML), bridge.ID, "", false)
			}
			return nil
		})
	}
}

// fromHex returns an Ed25519 key or a pair, or nil.
func fromHex(ed, ml string) *key.PublicKey {
	public, _ := identitystore.ParseKey(ed)
	if raw, _ := hex.DecodeString(ml); ml != "" {
		half, _ := key.NewPublicKey(key.MLDSA65, raw)
		public, _ = key.NewPair(public, half)
	}
	return public
}

// identify finds the key's bytes. A key that cannot be found is an error, never a
// report that nothing is affected.
func (s *survey) identify() error {
	ref := strings.TrimSpace(s.Ref)
	digits, _ := identitystore.ParseHex(strings.TrimPrefix(strings.ToLower(ref), "sha256:"))
	is := func(f key.Fingerprint, hash delegate.KeyHash) bool {
		return strings.EqualFold(ref, f.ID()) || slices.Equal(digits, f[:]) || slices.Equal(digits, hash[:])
	}
	s.leaked = s.Public
	for _, k := range s.known {
		ed, ml := k.public.Halves()
		for _, public := range []*key.PublicKey{k.public, ed, ml} {
			if s.Public != nil || public == nil {
				continue
			}
			labeled := public == k.public && ref != "" && (ref == k.kid || strings.EqualFold(ref, k.name))
			if !labeled && !is(public.Fingerprint(), delegate.HashKey(public)) && !slices.Equal(digits, public.Bytes()) {
				continue
			}
			if s.leaked != nil && !s.leaked.Equal(public) {
				return fault.New(fault.Usage, "ambiguous-key", "%.80q stands for both %s and %s", ref, s.leaked.ID(), public.ID()).WithHint("give the fingerprint")
			}
			s.leaked = public
		}
	}
	if s.leaked != nil {
		s.Key, s.Fingerprint = s.leaked.ID(), s.leaked.Fingerprint()
		for _, e := range s.Held {
			if e.Public.Equal(s.leaked) || s.held.Public == nil && s.isLeaked(e.Public) {
				s.held, s.Name = e, e.Name
			}
		}
		return nil
	}
	for _, c := range s.custodians {
		for _, k := range issuedKeys(c.value) {
			if is(k.Fingerprint, k.Hash) {
				s.Key, s.Fingerprint = k.Fingerprint.ID(), k.Fingerprint
				return nil
			}
		}
	}
	return fault.New(fault.Signing, "unknown-key", "%.80q is no key of yours, and nothing under the paths holds its public key", ref).
		WithHint("signatures are matched by the key's bytes: give a public key file, or a trust store with --trust FILE")
}

func issuedKeys(v *custodian.View) []custodian.Issued {
	keys := slices.Clone(v.Revoked)
	for _, g := range v.Grants {
		keys = append(keys, g.Keys...)
	}
	return keys
}
