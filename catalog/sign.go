package catalog

import (
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// SignOptions adjust [Catalog.Sign].
type SignOptions struct {
	// Force replaces an earlier signature by the same key. For a plain file that
	// has changed, it also drops the signatures that are void.
	Force bool

	// Subject, unless empty, is the [Result.Subject] of an earlier call. The target
	// is signed only if it is still exactly what that call saw.
	Subject string
}

// Signer returns the entry of a key that may sign now, or why it may not.
func (c *Catalog) Signer(pub *key.PublicKey) (trust.Key, error) {
	if c.unrecorded != nil {
		return trust.Key{}, c.unrecorded
	}
	if !pub.Algorithm().IsMLDSA() {
		return trust.Key{}, fault.New(fault.Signing, string(trust.AlgorithmRefused), "key %s is %s, and catalogs take ML-DSA keys only", pub.ID(), pub.Algorithm()).
			WithHint("make one with: keyturn keys new --role editor")
	}
	k, ok := c.policy.Key(pub.Fingerprint().String())
	if !ok {
		return k, fault.New(fault.Signing, string(trust.UnknownKey), "key %s is not registered in the catalog %s", pub.ID(), c.policy.Name()).
			WithHint("propose it with: keyturn keys add %s --role ROLE; a proposed key counts once it is approved", pub.ID())
	}
	if status := c.policy.Standing(k, time.Now()); status != trust.OK {
		return k, fault.New(fault.Signing, string(status), "key %s cannot sign: %s", k.ID, withDetail(status, c.explain(trust.Outcome{KeyID: k.ID, Status: status}, ""))).
			WithHint("see the catalog's keys with: keyturn status; replace one with: keyturn keys rotate %s", k.ID)
	}
	return k, nil
}

// Sign adds a signature by each signer to a target, all of them or none. An atom
// is validated first and its empty content_hash filled in. The quorum need not
// be met afterwards: [Result.Missing] says what it lacks.
//
// A signer that has already signed exactly this is passed over; if all have,
// the error's code is "already-signed".
func (c *Catalog) Sign(ctx context.Context, t Target, signers []key.Signer, opts SignOptions) Result {
	r := c.newResult(t)
	sign := c.signAtom
	if t.Kind == File {
		sign = c.signFile
	}
	if err := sign(ctx, t, signers, opts, &r); err != nil {
		return r.unwritten(err)
	}
	r.Valid, r.Changed = true, true
	return r
}

func (c *Catalog) signAtom(ctx context.Context, t Target, signers []key.Signer, opts SignOptions, r *Result) error {
	return c.editAtom(ctx, t, r, func(a *atom) error {
		if _, err := a.fillHash(); err != nil {
			return err
		}
		s, err := a.subject(a.files)
		if err != nil {
			return err
		}
		return c.addSignatures(ctx, t, s, signers, opts, r)
	})
}

// editAtom locks and validates an atom, and saves it if edit succeeds.
func (c *Catalog) editAtom(ctx context.Context, t Target, r *Result, edit func(*atom) error) error {
	if t.refusal != nil {
		return asInvalid(t.refusal)
	}
	unlock, err := fsx.LockDir(ctx, t.abs)
	if err != nil {
		return err
	}
	defer unlock()
	a, err := c.validAtom(t, r)
	if err != nil {
		return asInvalid(err)
	}
	if err := edit(a); err != nil {
		return err
	}
	return a.save()
}

// addSignatures signs the subject's document in memory and weighs the outcome.
func (c *Catalog) addSignatures(ctx context.Context, t Target, s *subject, signers []key.Signer, opts SignOptions, r *Result) error {
	if len(signers) == 0 {
		return fault.New(fault.Usage, "no-key", "no key was given to sign with")
	}
	if _, err := c.weigh(s, r); err != nil {
		return err
	}
	if opts.Subject != "" && opts.Subject != r.Subject {
		return fault.New(fault.Signing, "changed-meanwhile", "it has changed since it was checked, and was not signed").
			WithHint("find out what changed it, then run the command again")
	}
	var signed []string
	var already *fault.Error
	for _, signer := range signers {
		k, err := c.Signer(signer.Public())
		if err != nil {
			return err
		}
		if slices.Contains(signed, k.ID) {
			continue
		}
		if !opts.Force && slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.KeyID == k.ID }) {
			if !r.SignedBy(k.ID) {
				return fault.New(fault.Signing, "stale-signature", "it already has a signature by %s, which does not match what it holds now", k.ID).
					WithHint("review what has changed, then run: keyturn sign --force %s", t.Path)
			}
			already = fault.New(fault.Signing, "already-signed", "it is already signed by %s", k.ID).WithHint("--force replaces the signature")
			continue
		}
		if err := s.sign(ctx, k, signer); err != nil {
			return err
		}
		signed = append(signed, k.ID)
	}
	if signed == nil {
		return already
	}
	_, err := c.weigh(s, r)
	return err
}
