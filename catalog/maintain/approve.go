package maintain

import (
	"context"
	"maps"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// ApproveOptions are the choices for [Holder.Approve].
type ApproveOptions struct {
	// Expect, unless nil, is the digest of the record that a person has reviewed.
	// Anyone may have written the pending file, so set this or [Holder.Confirm].
	Expect *trust.Digest

	// Seal has the record of a hand edit seal the recorded releases that it would make fail.
	Seal bool

	// DryRun finds the change and signs nothing.
	DryRun bool
}

// An Approval is the result of [Holder.Approve].
type Approval struct {
	Outcome
	ReleaseReport

	// Found is the change as it stood before the call. It is nil if there was none.
	Found *trust.Review
}

// Approve signs the change that waits in the pending file or, if there is none, the
// one that records a hand edit of ATOMS.yml. It takes effect once it has its quorum.
func (h *Holder) Approve(ctx context.Context, opts ApproveOptions) (Approval, error) {
	var result Approval
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		change, isHandEdit, err := h.findChange(book, opts.Expect)
		if err != nil {
			return err
		}
		if change == nil {
			return book.Ready()
		}
		rs, err := h.loadReleases(ctx)
		if err != nil {
			return err
		}
		howToKeep := "once it is recorded, review and keep them with: keyturn seal --all"
		switch {
		case isHandEdit && opts.Seal:
			change, err = withSeals(book, change, rs)
			if err != nil {
				return err
			}
		case isHandEdit:
			howToKeep = "to keep them, approve it with --seal; or, " + howToKeep
		case opts.Seal && len(except(rs.lapsingUnder(change.After), change.Seals)) > 0:
			return cannotAddSeals()
		}
		result.Found = change.Review
		result.Sealed = change.Seals
		h.warnOfUnbackedSeals(change.Review, rs)
		h.noteLapsing(&result.ReleaseReport, rs.lapsingUnder(change.After), howToKeep)
		if !maps.EqualFunc(rs.policy.Rules(), change.After.Rules(), trust.Rule.Equal) {
			if _, err := h.lapsingAtoms(change.After); err != nil {
				return err
			}
		}
		if opts.DryRun {
			h.warn(book.HolderWarnings(change)...)
			return nil
		}
		if err := checkCanHelp(h.Signers, change); err != nil {
			return err
		}
		return h.submit(ctx, book, change, h.Signers, &result.Outcome)
	})
	return result, err
}

// findChange returns nil if there is nothing to approve.
func (h *Holder) findChange(book *keybook.Book, expect *trust.Digest) (change *keybook.Change, isHandEdit bool, err error) {
	pending, err := book.Pending()
	if err != nil {
		return nil, false, err
	}
	if expect != nil {
		if err := checkExpected(book, pending, *expect); err != nil {
			return nil, false, err
		}
	}
	if pending != nil {
		return pending, false, nil
	}
	edited, err := book.Edited(now())
	if err != nil {
		return nil, false, err
	}
	h.warn(book.StaleManifest())
	return edited, true, nil
}

// checkExpected checks that the digest is the pending record's or, if there is
// nothing at all to approve, the last record's.
func checkExpected(book *keybook.Book, pending *keybook.Change, expected trust.Digest) error {
	if pending != nil {
		if pending.Digest == expected {
			return nil
		}
		return fault.New(fault.Verification, "unexpected-change",
			"the change is %s, not the expected %s", pending.Digest, expected).WithHint("review it again")
	}
	if book.History != nil && book.History.Head().Digest == expected && book.Unrecorded() == nil {
		return nil
	}
	return fault.New(fault.Verification, "unexpected-change", "no change is pending, and %s was expected", expected).
		WithHint("fetch %s; a hand edit is approved without --expect", PendingFile)
}

func checkCanHelp(ring keyring, change *keybook.Change) error {
	if change.Complete {
		return nil
	}
	for _, id := range change.Waiting {
		if ring.find(change.Key(id)) != nil {
			return nil
		}
	}
	return fault.New(fault.Signing, "key-not-held",
		"the change needs %s, and you hold no key that would help", change.Lacks).
		WithHint("the holders of %s can run: %s",
			change.Labels(change.Waiting), Outcome{Record: change.Review}.ApproveCommand())
}
