package catalog

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Publish moves a draft that meets its quorum to "published". That voids its
// signatures, so it signs anew with the signers, and writes nothing unless they
// meet the quorum.
func (c *Catalog) Publish(ctx context.Context, t Target, signers []key.Signer) Result {
	r := c.newResult(t)
	if t.Kind != Atom {
		return r.fail(notAtom())
	}
	err := c.editAtom(ctx, t, &r, func(a *atom) error {
		if err := c.checkPublishable(t, a, &r); err != nil {
			return err
		}
		if err := a.markPublished(time.Now()); err != nil {
			return err
		}
		return c.signPublished(ctx, t, a, signers, &r)
	})
	if err != nil {
		return r.failSigning(err)
	}
	return r.succeed(true)
}

// checkPublishable checks that the atom is a draft that meets its quorum.
func (c *Catalog) checkPublishable(t Target, a *atom, r *Result) error {
	if a.lifecycle != draft && a.lifecycle != published {
		return notDraft(t, a)
	}
	// A published atom is checked too, so that the result shows whether anything is left to do.
	quorumMet, err := c.checkAtom(t, a, r)
	if err != nil {
		return asMalformed(err)
	}
	if a.lifecycle == published {
		return notDraft(t, a)
	}
	if !quorumMet {
		return quorumError(t, r).WithKind(fault.Signing)
	}
	return nil
}

func notDraft(t Target, a *atom) error {
	return fault.New(fault.Malformed, "not-a-draft", "only a draft can be published, and it is %s", a.lifecycle).
		At("", a.doc.Line("lifecycle")).
		WithHint("for a later state, edit lifecycle and have each signer run: keyturn sign --force %s",
			text.ShellPath(t.Path))
}

func (a *atom) markPublished(now time.Time) error {
	if err := a.doc.SetString("lifecycle", published, ""); err != nil {
		return err
	}
	return a.doc.SetString("published_at", now.UTC().Format(time.RFC3339), "created_at")
}

// signPublished replaces the draft's signatures with those of the signers, who must
// meet the quorum.
func (c *Catalog) signPublished(ctx context.Context, t Target, a *atom, signers []key.Signer, r *Result) error {
	s, err := a.subject(a.files)
	if err != nil {
		return err
	}
	request := signRequest{SignOptions: SignOptions{Force: true}, target: t, signers: signers}
	if err := c.addSignatures(ctx, s, request, r); err != nil {
		return err
	}
	if r.Missing != nil {
		r.Signatures = nil // they are never written
		return fault.New(fault.Signing, "quorum-unmet",
			"publishing voids its signatures, and with the keys given it would need %s", trust.Describe(r.Missing)).
			WithHint(`give --key for each role; or set lifecycle = "published" by hand `+
				"and have each signer run: keyturn sign --force %s", text.ShellPath(t.Path))
	}
	if err := s.removeVoidSignatures(r); err != nil {
		return err
	}
	_, err = c.checkSignatures(s, r)
	return err
}
