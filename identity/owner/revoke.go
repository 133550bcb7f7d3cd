package owner

import (
	"cmp"
	"context"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// RevocationOptions are the settings of [Identity.SignRevocation].
type RevocationOptions struct {
	Reason      identity.Reason // [identity.Compromise] if it is zero
	RequireZone bool            // as in [InitOptions]
}

// SignRevocation returns the text of a revocation of the signer's key, which must be or
// have been the identity's. It saves and publishes nothing. Pass the text to
// [Identity.Revoke], or keep it offline in case the key is lost: whoever has it can
// revoke the key.
func (id *Identity) SignRevocation(ctx context.Context, signer key.Signer, opts RevocationOptions) (string, error) {
	public, err := publicKey(signer)
	if err != nil {
		return "", err
	}
	if id.Key() == nil {
		z, err := id.readZoneBeforeSigning(ctx, opts.RequireZone)
		if err != nil {
			return "", err
		}
		if refusal := z.checkKnown(public); refusal != nil {
			return "", refusal
		}
	} else if !id.Knows(public) {
		return "", fault.New(fault.Usage, "usage",
			"%s has never had the key %s", id.Subject(), identity.FormatKey(public))
	}
	return id.signRevocation(ctx, signer, cmp.Or(opts.Reason, identity.Compromise))
}

func (id *Identity) signRevocation(ctx context.Context, signer key.Signer, reason identity.Reason) (string, error) {
	return identity.SignRevocation(ctx, identity.Revocation{Subject: id.Subject(), Reason: reason, Time: now()}, signer)
}

// Revoke publishes a revocation that [Identity.SignRevocation] gave, on this machine or
// another. It needs no key. It ends, for good, every walk that starts at the revoked
// key or passes through it.
//
// If the identity has never had that key, its own key stays as it is and the result
// has the warning "unknown-key".
func (id *Identity) Revoke(ctx context.Context, revocation string) (Result, error) {
	parsed, err := identity.ParseRevocation(revocation)
	if err != nil {
		return Result{}, err
	}
	if err := parsed.Check(now(), 0); err != nil {
		return Result{}, err
	}
	var warnings []*fault.Error
	if id.Key() != nil && !id.Knows(parsed.Key) {
		warnings = append(warnings, fault.New(fault.Usage, "unknown-key",
			"this machine does not know %s as a key of %s, whose key %s is not revoked by this",
			identity.FormatKey(parsed.Key), id.Subject(), identity.FormatKey(id.Key())))
	}
	err = id.change(func() error {
		if id.Key() == nil {
			id.chain.key = parsed.Key
		}
		return id.chain.add(revocation)
	})
	if err != nil {
		return Result{}, err
	}
	result, err := id.publish(ctx)
	result.Warnings = append(warnings, result.Warnings...)
	return result, err
}
