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
	if err := c.editAtom(ctx, t, &r, func(a *atom) error { return c.publish(ctx, t, a, signers, &r) }); err != nil {
		return r.unwritten(err)
	}
	r.Valid, r.Changed = true, true
	return r
}

func (c *Catalog) publish(ctx context.Context, t Target, a *atom, signers []key.Signer, r *Result) error {
	if a.lifecycle != draft {
		if a.lifecycle == published {
			if _, err := c.weighAtom(t, a, r); err != nil { // the result then shows whether anything is left to do
				return asInvalid(err)
			}
		}
		return a.bad(fault.Malformed, "not-a-draft", []string{"lifecycle"}, "only a draft can be published, and it is %s", a.lifecycle).
			WithHint("for a later state, edit lifecycle and have each signer run: keyturn sign --force %s", text.ShellPath(t.Path))
	}
	met, err := c.weighAtom(t, a, r)
	if err != nil {
		return asInvalid(err)
	}
	if !met {
		return shortfall(t, r).WithKind(fault.Signing)
	}
	if err := a.doc.SetString("lifecycle", published, ""); err != nil {
		return err
	}
	if err := a.doc.SetString("published_at", time.Now().UTC().Format(time.RFC3339), "created_at"); err != nil {
		return err
	}
	s, err := a.subject(a.files)
	if err != nil {
		return err
	}
	if err := c.addSignatures(ctx, t, s, signers, SignOptions{Force: true}, r); err != nil {
		return err
	}
	if r.Missing != nil {
		r.Signatures = nil // they were never written
		return fault.New(fault.Signing, "quorum-unmet", "publishing voids its signatures, and with the keys given it would need %s", trust.Describe(r.Missing)).
			WithHint(`give --key for each role; or set lifecycle = "published" by hand and have each signer run: keyturn sign --force %s`, text.ShellPath(t.Path))
	}
	if err := s.dropVoid(r); err != nil {
		return err
	}
	_, err = c.weigh(s, r)
	return err
}
