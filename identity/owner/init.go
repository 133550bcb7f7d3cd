package owner

import (
	"context"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// InitOptions are the settings of [Identity.Init].
type InitOptions struct {
	// Keys are the identity's first keys. If only the Signer is set, the X25519 key is
	// that of [identity.FromSigner].
	Keys identity.Keys
	// MakeKeys is called if Keys has no Signer.
	MakeKeys KeyMaker

	// AdvertiseV2 says in a user's identity record that they read version 2 of DMP.
	AdvertiseV2 bool
	// Force starts the identity although the zone knows the user by another key.
	Force bool
	// RequireZone makes a failed lookup an error before anything is signed. Set it for a
	// key from a passphrase, since only the zone can show that it was mistyped.
	RequireZone bool
	// NoRecord signs no identity record. Set it if another program may have published one
	// for this key, and the zone cannot be read to find out.
	NoRecord bool
}

// Init gives the identity a key to which no hop leads, and publishes a user's identity
// record. The Key of the result is the one for others to pin. If the zone has an
// identity record for that key, it is kept and no second one is signed.
//
// Only a new identity, or one whose key is revoked, can take a key ("identity-exists").
// Calling Init again with the current key is safe. The key must not have been used
// before ("key-reused", "key-revoked", "already-rotated"), and the zone must not know
// the user by another ("wrong-key").
func (id *Identity) Init(ctx context.Context, opts InitOptions) (Result, error) {
	if err := id.change(func() error { return id.start(ctx, opts) }); err != nil {
		return Result{}, err
	}
	return id.publish(ctx)
}

func (id *Identity) start(ctx context.Context, opts InitOptions) error {
	z, err := id.readZoneBeforeSigning(ctx, opts.RequireZone)
	if err != nil {
		return err
	}
	if err := id.checkStart(z, opts); err != nil {
		return err
	}
	keys, err := newKeys(ctx, opts.Keys, opts.MakeKeys)
	if err != nil {
		return err
	}
	if err := id.setFirstKey(keys.Signer.Public()); err != nil {
		return err
	}
	id.chain.adoptHops(z)
	if opts.NoRecord {
		return nil
	}
	return id.announce(ctx, z, keys, opts.AdvertiseV2)
}

// checkStart compares the key that was given, if any, with what is already published.
func (id *Identity) checkStart(z zone, opts InitOptions) error {
	var given *key.PublicKey
	if opts.Keys.Signer != nil {
		public, err := publicKey(opts.Keys.Signer)
		if err != nil {
			return err
		}
		if err := id.checkHead(z, public); err != nil {
			return err
		}
		given = public
	}
	if id.Key() != nil || opts.Force {
		return nil
	}
	if refusal := z.checkKnown(given); refusal != nil {
		return refusal.WithHint("give that key with --key or --dmp; if it is lost, and cannot be revoked, add --force")
	}
	return nil
}

func (id *Identity) setFirstKey(k *key.PublicKey) error {
	if current := id.Key(); current != nil && !id.Revoked(current) {
		if k.Equal(current) {
			return nil
		}
		return fault.New(fault.Usage, "identity-exists",
			"%s already has the key %s", id.Subject(), identity.FormatKey(current)).
			WithHint("replace it with: %s", command("rotate", id.Subject()))
	}
	if err := id.checkUnused(k); err != nil {
		return err
	}
	id.chain.key = k
	id.chain.unfinished = false
	return nil
}
