package owner

import (
	"cmp"
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// defaultLifetime is how long a hop holds unless an expiry is given.
const defaultLifetime = 365 * 24 * time.Hour

// RotateOptions are the settings of [Identity.Rotate].
type RotateOptions struct {
	// Old is the current key. If the identity has no key yet, as on a second machine,
	// Old becomes its key, along with the hops in the zone that lead to it.
	Old key.Signer
	// New are the next keys. If only the Signer is set, the X25519 key is that of
	// [identity.FromSigner].
	New identity.Keys
	// MakeKeys is called if New has no Signer.
	MakeKeys KeyMaker

	// Reason is [identity.Routine] if it is zero. Any other reason also revokes the old
	// key, after which no walk leads from it and everyone must pin the new one.
	Reason identity.Reason
	// Expires is when readers stop following the hop. Zero means in a year, and the
	// limit is that of [identity.SignRotation].
	Expires time.Time

	// AdvertiseV2 and RequireZone are as in [InitOptions].
	AdvertiseV2 bool
	RequireZone bool
}

// Rotate signs a hop with the old key and the new one, and publishes it.
//
// It refuses whatever would fork or strand the chain: an old key that is not the current
// one ("not-current-key", "wrong-key", "already-rotated") or is revoked ("key-revoked"),
// and a new key that has been used before ("key-reused"). While an earlier rotation is
// unfinished it fails with "rotation-unfinished", so a retry cannot rotate twice.
func (id *Identity) Rotate(ctx context.Context, opts RotateOptions) (Result, error) {
	opts.Reason = cmp.Or(opts.Reason, identity.Routine)
	if err := id.change(func() error { return id.rotate(ctx, opts) }); err != nil {
		return Result{}, err
	}
	return id.publish(ctx)
}

func (id *Identity) rotate(ctx context.Context, opts RotateOptions) error {
	if id.Unfinished() {
		return fault.New(fault.Usage, "rotation-unfinished",
			"a rotation of %s, to %s, is saved and may not be published", id.Subject(), identity.FormatKey(id.Key())).
			WithHint("first run: %s", command("republish", id.Subject()))
	}
	old, err := publicKey(opts.Old)
	if err != nil {
		return err
	}
	z, err := id.readZoneBeforeSigning(ctx, opts.RequireZone)
	if err != nil {
		return err
	}
	if err := id.checkCurrent(z, old); err != nil {
		return err
	}
	// A thief's hop from the old key must not keep its owner from revoking it.
	if opts.Reason == identity.Routine {
		if err := id.checkHead(z, old); err != nil {
			return err
		}
	}
	id.chain.key = old
	id.chain.adoptHops(z)

	next, err := newKeys(ctx, opts.New, opts.MakeKeys)
	if err != nil {
		return err
	}
	if err := id.checkNext(z, next.Signer.Public()); err != nil {
		return err
	}
	if err := id.appendHop(ctx, opts.Old, next.Signer, opts.Expires); err != nil {
		return err
	}
	if opts.Reason != identity.Routine {
		txt, err := id.signRevocation(ctx, opts.Old, opts.Reason)
		if err != nil {
			return err
		}
		if err := id.chain.add(txt); err != nil {
			return err
		}
	}
	return id.announce(ctx, z, next, opts.AdvertiseV2)
}

// checkCurrent refuses to rotate away from any key but the current one. For an identity
// that has none yet, only the zone can say which that is.
func (id *Identity) checkCurrent(z zone, k *key.PublicKey) error {
	if id.Key() == nil {
		if refusal := z.checkKnown(k); refusal != nil {
			return refusal
		}
		return nil
	}
	if !k.Equal(id.Key()) {
		return fault.New(fault.Usage, "not-current-key",
			"the key of %s is %s, not %s", id.Subject(), identity.FormatKey(id.Key()), identity.FormatKey(k)).
			WithHint("rotate from the current key: a second hop from an earlier one would be a fork")
	}
	if id.Revoked(k) {
		return fault.New(fault.Usage, "key-revoked",
			"the key of %s is revoked, so nobody would follow a hop from it", id.Subject()).
			WithHint("start afresh with: %s", command("init", id.Subject()))
	}
	return nil
}

// appendHop signs a hop to next, and makes that the current key.
func (id *Identity) appendHop(ctx context.Context, old, next key.Signer, expires time.Time) error {
	seq, err := identity.NextSeq(id.chain.highestSeq(), time.Now())
	if err != nil {
		return err
	}
	if err := id.signHop(ctx, old, next, seq, expiryOrDefault(expires)); err != nil {
		return err
	}
	id.chain.key = next.Public()
	id.chain.unfinished = true
	return nil
}

// signHop adds a hop to the chain, in place of any between the same keys.
func (id *Identity) signHop(ctx context.Context, old, next key.Signer, seq uint64, expires time.Time) error {
	rotation := identity.Rotation{Subject: id.Subject(), Seq: seq, Time: now(), Expires: expires}
	txt, err := identity.SignRotation(ctx, rotation, old, next, rotation.Time)
	if err != nil {
		return err
	}
	return id.chain.add(txt)
}

func expiryOrDefault(expires time.Time) time.Time {
	if expires.IsZero() {
		return now().Add(defaultLifetime)
	}
	return expires
}
