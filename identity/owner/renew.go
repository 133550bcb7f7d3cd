package owner

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// renewalNotice is how long before a hop expires that its owner is warned.
const renewalNotice = 30 * 24 * time.Hour

// RenewOptions are the settings of [Identity.Renew].
type RenewOptions struct {
	// Signers are the identity's keys, old and current, in any order.
	Signers []key.Signer
	// FindSigner, if it is set, is asked for each key that is not among Signers. A
	// [*fault.Error] with the code "key-not-held" passes over the hop, and so does
	// "wrong-passphrase" if the identity has a [Derivation]. Any other ends the renewal.
	FindSigner func(ctx context.Context, k *key.PublicKey) (key.Signer, error)

	// Hop is the one hop to renew, counting from 1 for the oldest. Zero means all.
	Hop int
	// Expires is the new expiry. Zero means in a year.
	Expires time.Time
}

// A RenewResult is the answer of [Identity.Renew].
type RenewResult struct {
	Result
	Renewed int            // how many hops were signed again
	Skipped []*fault.Error // one for each hop that lacked a key
}

// Renew signs hops again with a later expiry, and publishes them. A hop needs both its
// keys, and keeps its place in the chain. Hops that have a revoked key, or that already
// last longer, are left as they are. It is an error if no hop was renewed.
func (id *Identity) Renew(ctx context.Context, opts RenewOptions) (RenewResult, error) {
	if err := id.CheckExists(); err != nil {
		return RenewResult{}, err
	}
	opts.Expires = expiryOrDefault(opts.Expires)
	var result RenewResult
	if err := id.change(func() error { return id.renewHops(ctx, opts, &result) }); err != nil {
		return RenewResult{}, err
	}
	published, err := id.publish(ctx)
	result.Result = published
	return result, err
}

func (id *Identity) renewHops(ctx context.Context, opts RenewOptions, result *RenewResult) error {
	for i, h := range slices.Clone(id.chain.hops) {
		number := i + 1
		if opts.Hop != 0 && opts.Hop != number {
			continue
		}
		if id.chain.hasRevokedKey(h) || h.Expires.After(opts.Expires) {
			continue
		}
		if err := id.renewHop(ctx, h, opts); err != nil {
			e := fault.From(err, fault.Signing, "sign-failed")
			if !id.isMissingKey(e) {
				return err
			}
			skipped := fault.New(fault.Signing, e.Code, "hop %d is not renewed: %s", number, e.Message).
				WithHint("it needs both its keys; with passphrases, renew one hop at a time with --hop N")
			result.Skipped = append(result.Skipped, skipped)
			continue
		}
		result.Renewed++
	}
	if result.Renewed > 0 {
		return nil
	}
	if len(result.Skipped) > 0 {
		return result.Skipped[0]
	}
	return fault.New(fault.Usage, "usage", "%s has no such hop that ends before %s, between keys that are not revoked",
		id.Subject(), opts.Expires.UTC().Format(time.DateOnly))
}

func (id *Identity) isMissingKey(e *fault.Error) bool {
	return e.Code == "key-not-held" || e.Code == "wrong-passphrase" && id.Settings.Derivation != nil
}

func (id *Identity) renewHop(ctx context.Context, h hop, opts RenewOptions) error {
	old, err := opts.signerOf(ctx, h.Old)
	if err != nil {
		return err
	}
	next, err := opts.signerOf(ctx, h.New)
	if err != nil {
		return err
	}
	return id.signHop(ctx, old, next, h.Seq, opts.Expires)
}

func (opts RenewOptions) signerOf(ctx context.Context, k *key.PublicKey) (key.Signer, error) {
	isWanted := func(s key.Signer) bool { return s != nil && s.Public().Equal(k) }
	if i := slices.IndexFunc(opts.Signers, isWanted); i >= 0 {
		return opts.Signers[i], nil
	}
	if opts.FindSigner == nil {
		return nil, fault.New(fault.Signing, "key-not-held", "no signer was given for the key %s", identity.FormatKey(k))
	}
	signer, err := opts.FindSigner(ctx, k)
	if err != nil {
		return nil, err
	}
	// Signing with another key would add a hop, and not renew one.
	if !isWanted(signer) {
		return nil, fault.New(fault.Usage, "wrong-key", "the signer found is not of the key %s", identity.FormatKey(k))
	}
	return signer, nil
}

// expiryWarnings warns of each hop that has expired or soon will.
func (c *chain) expiryWarnings(now time.Time) []*fault.Error {
	var warnings []*fault.Error
	for i, h := range c.hops {
		if c.hasRevokedKey(h) || h.Expires.Sub(now) > renewalNotice {
			continue
		}
		code := "hop-expiring"
		verb := "expires"
		if h.Expires.Before(now) {
			code = "hop-expired"
			verb = "expired"
		}
		warning := fault.New(fault.Verification, code,
			"hop %d of %s %s at %s, after which readers stop at the retired key %s",
			i+1, c.subject, verb, h.Expires.UTC().Format(time.RFC3339), identity.FormatKey(h.Old)).
			WithHint("run: %s", command("renew", c.subject, "--hop", strconv.Itoa(i+1)))
		warnings = append(warnings, warning)
	}
	return warnings
}
