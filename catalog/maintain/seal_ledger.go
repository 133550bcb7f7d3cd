package maintain

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/trust"
)

// LedgerSealOptions are the choices for [Holder.SealLedger].
type LedgerSealOptions struct {
	// Prepare verifies the ledger under the catalog's history, and returns its tree head.
	// PrepareSeal in package ledger does that. The history cannot change meanwhile, so no
	// key is revoked between the verdict and the seal.
	Prepare func(*trust.History) (trust.LedgerSeal, error)

	// DryRun calls Prepare, and seals nothing.
	DryRun bool
}

// SealLedger has the key history vouch for the start of a ledger. It records nothing if an
// earlier seal covers as many entries.
func (h *Holder) SealLedger(ctx context.Context, opts LedgerSealOptions) (Outcome, error) {
	var outcome Outcome
	err := h.changeHistory(ctx, &outcome, func(book *keybook.Book) error {
		if book.History == nil {
			return book.Ready()
		}
		seal, err := opts.Prepare(book.History)
		if err != nil {
			return err
		}
		covers := func(earlier trust.LedgerSeal) bool { return earlier.Size >= seal.Size }
		if opts.DryRun || slices.ContainsFunc(book.History.LedgerSeals(seal.Ledger), covers) {
			return nil
		}
		change, err := book.ProposeEdit(now(), keybook.Edit{Seals: []trust.Subject{seal.Subject()}})
		if err != nil {
			return err
		}
		return h.submit(ctx, book, change, h.Signers, &outcome)
	})
	return outcome, err
}
