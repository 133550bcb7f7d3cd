package owner

import (
	"context"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// A KeyMaker makes the keys that an identity is to take. It is called only after the
// checks that need no new key have passed, so that a refusal leaves no key behind.
// It may read the identity, and must call none of the methods that publish.
type KeyMaker func(ctx context.Context) (identity.Keys, error)

// newKeys returns the keys that were given, or else those that makeKeys makes. Where
// only the signer is set, the X25519 key is derived from it.
func newKeys(ctx context.Context, keys identity.Keys, makeKeys KeyMaker) (identity.Keys, error) {
	if keys.Signer == nil && makeKeys != nil {
		made, err := makeKeys(ctx)
		if err != nil {
			return identity.Keys{}, err
		}
		keys = made
	}
	derived, err := identity.FromSigner(keys.Signer)
	if err != nil {
		return identity.Keys{}, err
	}
	if keys.X25519 == [32]byte{} {
		return derived, nil
	}
	return keys, nil
}

// publicKey returns the key of a signer, which must be for Ed25519.
func publicKey(signer key.Signer) (*key.PublicKey, error) {
	if _, err := identity.FromSigner(signer); err != nil {
		return nil, err
	}
	return signer.Public(), nil
}
