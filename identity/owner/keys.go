package owner

import (
	"context"
	"slices"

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

// announce signs a user's identity record, unless the saved one says the same. Once a
// record has advertised version 2 of DMP, every later one does.
func (id *Identity) announce(ctx context.Context, keys identity.Keys, advertiseV2 bool) error {
	if id.Subject().Type() != identity.User {
		return nil
	}
	saved := id.chain.announcement
	record := identity.Record{
		Username: id.Subject().User(),
		X25519:   keys.X25519,
		Time:     now(),
		Versions: []uint8{1},
	}
	if advertiseV2 || slices.Contains(saved.Versions, 2) {
		record.Versions = append(record.Versions, 2)
	}
	if id.chain.announcesCurrentKey() && saved.X25519 == record.X25519 && slices.Equal(saved.Versions, record.Versions) {
		return nil
	}
	txt, err := identity.SignRecord(ctx, record, keys.Signer)
	if err != nil {
		return err
	}
	return id.chain.add(txt)
}
