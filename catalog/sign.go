package catalog

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/fault"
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

	// NoRecord leaves a plain file out of the [SigningRecord], and so out of the seals that
	// a rotation makes. A seal would publish the file's name and digest.
	NoRecord bool
}

// A signRequest is what one call asks to have signed, and by whom.
type signRequest struct {
	SignOptions
	target  Target
	signers []key.Signer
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
	request := signRequest{SignOptions: opts, target: t, signers: signers}
	if err := sign(ctx, request, &r); err != nil {
		return r.failSigning(err)
	}
	c.warnIfOutdated(&r)
	return r.succeed(true)
}

func (c *Catalog) signAtom(ctx context.Context, request signRequest, r *Result) error {
	return c.editAtom(ctx, request.target, r, func(a *atom) error {
		if _, err := a.fillHash(); err != nil {
			return err
		}
		s, err := a.subject(a.files)
		if err != nil {
			return err
		}
		return c.addSignatures(ctx, s, request, r)
	})
}

// editAtom locks and validates an atom, calls edit, and saves the atom if that succeeds.
func (c *Catalog) editAtom(ctx context.Context, t Target, r *Result, edit func(*atom) error) error {
	if t.refusal != nil {
		return asMalformed(t.refusal)
	}
	unlock, err := fsx.LockDir(ctx, t.abs)
	if err != nil {
		return err
	}
	defer unlock()
	a, err := c.readValidAtom(t, r)
	if err != nil {
		return asMalformed(err)
	}
	if err := edit(a); err != nil {
		return err
	}
	return a.save()
}

// addSignatures signs the subject's document in memory, and records in r how its
// signatures then stand.
func (c *Catalog) addSignatures(ctx context.Context, s *subject, request signRequest, r *Result) error {
	if len(request.signers) == 0 {
		return fault.New(fault.Usage, "no-key", "no key was given to sign with")
	}
	if _, err := c.checkSignatures(s, r); err != nil {
		return err
	}
	if request.Subject != "" && request.Subject != r.Subject {
		return fault.New(fault.Signing, "changed-meanwhile",
			"it has changed since it was checked, and was not signed").
			WithHint("find out what changed it, then run the command again")
	}
	if err := c.signWithEach(ctx, s, request, r); err != nil {
		return err
	}
	_, err := c.checkSignatures(s, r)
	return err
}

// signWithEach adds the table of each signer that has not signed yet. before holds the
// signatures that the subject had. It is an error if there is nothing to add.
func (c *Catalog) signWithEach(ctx context.Context, s *subject, request signRequest, before *Result) error {
	var signedNow []string
	var signedEarlier string
	for _, signer := range request.signers {
		k, err := c.Signer(signer.Public())
		if err != nil {
			return err
		}
		if err := c.checkCustody(signer, k); err != nil {
			return err
		}
		if slices.Contains(signedNow, k.ID) {
			continue
		}
		if !request.Force && before.hasTableOf(k.ID) {
			if !before.SignedBy(k.ID) {
				return staleSignature(request.target, k.ID)
			}
			signedEarlier = k.ID
			continue
		}
		if err := s.sign(ctx, k, signer); err != nil {
			return err
		}
		signedNow = append(signedNow, k.ID)
	}
	if len(signedNow) == 0 {
		return fault.New(fault.Signing, "already-signed", "it is already signed by %s", signedEarlier).
			WithHint("--force replaces the signature")
	}
	return nil
}

func staleSignature(t Target, keyID string) error {
	return fault.New(fault.Signing, "stale-signature",
		"it already has a signature by %s, which does not match what it holds now", keyID).
		WithHint("review what has changed, then run: keyturn sign --force %s", t.signArguments())
}
