package maintain

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
)

// RenewOptions are the choices for [Holder.Renew].
type RenewOptions struct {
	// Expires is when the history next needs renewing, and the zero time means never.
	// If it is nil, the history gets the same term as before, or a year.
	Expires *time.Time
}

// Renew sets or extends the history's expiry. It works after the expiry too.
func (h *Holder) Renew(ctx context.Context, opts RenewOptions) (Outcome, error) {
	var result Outcome
	started := now()
	err := h.changeHistory(ctx, &result, func(book *keybook.Book) error {
		expires := started.Add(book.RenewalTerm())
		if opts.Expires != nil {
			expires = *opts.Expires
		}
		change, err := book.ProposeExpiry(expires, started)
		if err != nil || change == nil {
			return err
		}
		return h.submit(ctx, book, change, h.Signers, &result)
	})
	return result, err
}
