package catalog

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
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
	c.warnIfOutdated(&r)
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
		if err := c.checkCustody(signer, k); err != nil {
			return err
		}
		if slices.Contains(signed, k.ID) {
			continue
		}
		if !opts.Force && slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.KeyID == k.ID }) {
			if !r.SignedBy(k.ID) {
				return fault.New(fault.Signing, "stale-signature", "it already has a signature by %s, which does not match what it holds now", k.ID).
					WithHint("review what has changed, then run: keyturn sign --force %s", text.ShellPath(t.Path))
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
