package ledger

import (
	"context"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/key"
)

// A Key is a public key that a verifier trusts: an Ed25519 key or a Hybrid pair.
//
// An entry names its key with a label, signer_key_id. A Key answers to its ID, to
// its key id ("key-" and 16 hex digits) and to the hex of its Ed25519 key. While a
// Key with no ID is active, it also answers to any label that no other key has.
//
// A Key with no ID that is not yet active takes the unknown label of the first entry that
// it signed, unless a trust store or a key history is in use. If a bridge announced that
// label without a key, only the Key that follows the outgoing one can take it.
type Key struct {
	ID     string
	Public *key.PublicKey
}

// MarshalJSON writes an object of "id" and, if the key is known, "algorithm" and
// "fingerprint".
func (k Key) MarshalJSON() ([]byte, error) {
	out := struct {
		ID          string          `json:"id"`
		Algorithm   key.Algorithm   `json:"algorithm,omitzero"`
		Fingerprint key.Fingerprint `json:"fingerprint,omitzero"`
	}{ID: k.ID, Algorithm: k.Public.Algorithm()}
	if out.Algorithm != "" {
		out.Fingerprint = k.Public.Fingerprint()
	}
	return json.Marshal(out)
}

// GenesisFirst turns a ledger owner's own keys into pins for [Verify], by moving the
// one that signed the chain's first entry to the front. It drops keys that cannot sign
// ledgers. If none of the keys signed that entry, the code is "genesis-unknown".
//
// Pass only keys that you hold yourself. The chain chooses among them, so whoever has
// any one of them can make a chain that verifies. An auditor pins the genesis key instead.
func GenesisFirst(ctx context.Context, src Source, own []Key) ([]Key, error) {
	first, err := FindEntry(ctx, src, func(*Entry) bool { return true })
	if err != nil {
		return nil, err
	}
	var genesis, others []Key
	for _, k := range own {
		if entryScheme(k.Public) == "" {
			continue
		}
		if first == nil || first.SignedBy(k.Public) {
			genesis = append(genesis, k)
		} else {
			others = append(others, k)
		}
	}
	if len(genesis) == 0 {
		return nil, entryFault("genesis-unknown", "the chain's first entry is not one that a key of yours has signed").
			At(nameOf(src), 0).WithHint("pin its genesis key")
	}
	return append(genesis, others...), nil
}

// shareHalf reports whether two keys have an Ed25519 or an ML-DSA key in common.
func shareHalf(a, b *key.PublicKey) bool {
	aEd, aML := a.Halves()
	bEd, bML := b.Halves()
	return aEd.Equal(bEd) || aML.Equal(bML)
}
