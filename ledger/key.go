package ledger

import (
	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/key"
)

// A Key is a public key that a verifier trusts: an Ed25519 key or a Hybrid pair.
//
// An entry names its key with a label, signer_key_id. A Key answers to its ID, to
// its key id ("key-" and 16 hex digits) and to the hex of its Ed25519 key. While a
// Key with no ID is active, it also answers to any label that no other key has.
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
