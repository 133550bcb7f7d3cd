package maintain

import (
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// This file is what an approver learns, and can do, about releases that have been published.

// withSeals returns the change that records a hand edit and seals the releases which it
// would make fail. One that a key signed which the edit calls compromised is left out.
func withSeals(book *keybook.Book, edited *keybook.Change, rs *releases) (*keybook.Change, error) {
	lapsing := slices.DeleteFunc(rs.lapsingUnder(edited.After), func(r catalog.Result) bool {
		return slices.ContainsFunc(r.Signatures, func(s catalog.Signature) bool {
			k, _ := edited.After.Key(s.KeyID)
			return s.Status == trust.OK && k.Reason == trust.Compromised
		})
	})
	return book.Edited(now(), subjectsOf(lapsing)...)
}

// cannotAddSeals is the error for asking to seal in a change that others may have signed.
func cannotAddSeals() error {
	return fault.New(fault.Usage, "change-pending", "seals cannot be added to a change that is already pending").
		WithHint("delete %s and propose the change again with --seal; or approve it as it is, and then run: keyturn seal --all",
			PendingFile)
}

// warnOfUnbackedSeals names the seals of a change that the approver's own checkout gives no
// ground for. Whoever proposed the change could have listed anything.
func (h *Holder) warnOfUnbackedSeals(change *trust.Review, rs *releases) {
	isBacked := setOf(subjectsOf(rs.where(func(r *catalog.Result) bool { return r.Valid })))
	var unbacked, ledgerHeads []trust.Subject
	for _, s := range change.Seals {
		if s.Kind == trust.LedgerSubject {
			ledgerHeads = append(ledgerHeads, s)
		} else if !isBacked(s) {
			unbacked = append(unbacked, s)
		}
	}
	if len(ledgerHeads) > 0 {
		h.warn(fault.New(fault.Verification, "seal-unbacked",
			"the change seals ledger heads, which this checkout cannot check: %s", subjectNames(ledgerHeads)).
			WithHint("compare each size and root with a copy of the ledger that you trust before you approve"))
	}
	if len(unbacked) > 0 {
		h.warn(fault.New(fault.Verification, "seal-unbacked",
			"%d of the %d seals are for releases that lack their quorum now, or that this checkout has no record of: %s",
			len(unbacked), len(change.Seals), subjectNames(unbacked)).
			WithHint("compare their digests with copies that you trust before you approve"))
	}
}
