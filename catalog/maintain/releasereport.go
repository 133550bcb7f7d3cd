package maintain

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// A ReleaseReport says what a change of keys or rules means for what has been published.
type ReleaseReport struct {
	// Sealed lists what the call sealed or, in a dry run or a pending record, is to seal.
	Sealed []trust.Subject

	// SealRecord is the record that seals what a person has reviewed. It follows the
	// revocation, which waits for no review. It is nil if there was no such record.
	SealRecord *trust.Review

	// Lapsing lists the recorded files, commits and tags that stop verifying.
	Lapsing []trust.Subject

	// Doubtful lists, after a compromise, the seals and withdrawals that rest on the
	// leaked key's word. The thief may have made them, and they stand until withdrawn.
	Doubtful []trust.Reliance
}

// noteLapsing fills in Lapsing with those of the releases that are not being sealed, and
// warns of them. The hint says how to keep them.
func (h *Holder) noteLapsing(report *ReleaseReport, lapsing []catalog.Result, hint string) {
	report.Lapsing = subjectsOf(except(lapsing, report.Sealed))
	if len(report.Lapsing) == 0 {
		return
	}
	h.warn(fault.New(fault.Verification, "releases-lapse", "%s will stop verifying: %s",
		text.Count(len(report.Lapsing), "recorded release"), subjectNames(report.Lapsing)).WithHint("%s", hint))
}

const sealAfterReviewHint = "to review and keep them, run: keyturn seal --all"

func subjectNames(subjects []trust.Subject) string {
	var names []string
	for _, s := range subjects[:min(len(subjects), text.Few+1)] {
		names = append(names, s.Name)
	}
	return text.FirstFew(names)
}

// sealReviewed records seals that a person has agreed to.
func (h *Holder) sealReviewed(ctx context.Context, reviewed []catalog.Result, ring keyring, report *ReleaseReport) error {
	var outcome Outcome
	err := h.changeHistory(ctx, &outcome, func(book *keybook.Book) error {
		subjects := slices.DeleteFunc(subjectsOf(reviewed), func(s trust.Subject) bool {
			return book.History.SealedIn(s) > 0 // by another call, meanwhile
		})
		if len(subjects) == 0 {
			return nil
		}
		change, err := book.ProposeEdit(now(), keybook.Edit{Seals: subjects})
		if err != nil {
			return err
		}
		return h.submit(ctx, book, change, ring, &outcome)
	})
	if outcome.Record != nil {
		report.SealRecord = outcome.Record
		report.Sealed = append(report.Sealed, outcome.Record.Seals...)
	}
	return err
}

// doubtfulAfterLeak returns what rests on the word of a leaked key. It leaves out what was
// approved by its successor, if that is in the keyring. A thief can make a successor too.
func doubtfulAfterLeak(c *catalog.Catalog, leaked trust.Key, ring keyring) []trust.Reliance {
	if c.History() == nil {
		return nil
	}
	doubtful := c.History().RestingOn(leaked.ID)
	successor, rotated := c.Policy().Successor(leaked.ID)
	if !rotated || ring.find(successor) == nil {
		return doubtful
	}
	return slices.DeleteFunc(doubtful, func(r trust.Reliance) bool { return r.Through == successor.ID })
}
