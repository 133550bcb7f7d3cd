package maintain

import (
	"context"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// An Outcome says what became of a change to the key history.
type Outcome struct {
	// Record describes the change and its signatures. It is nil if there was nothing
	// left to record.
	Record *trust.Review

	// Recovered is the version of a record that an earlier call had left half written,
	// and that this call finished first. It is 0 if there was none.
	Recovered int
}

// Pending reports whether the change waits for other holders, and grants nothing yet.
func (o Outcome) Pending() bool { return o.Record != nil && !o.Record.Complete }

// ApproveCommand returns the command with which another holder signs the change, or "" if
// it is not pending.
func (o Outcome) ApproveCommand() string {
	if !o.Pending() {
		return ""
	}
	for _, id := range o.Record.Waiting {
		if k, _ := o.Record.After.Key(id); k.Role == trust.Root && k.Backend == "file" {
			return "keyturn keys approve --key ROOT_FILE"
		}
	}
	return "keyturn keys approve"
}

// changeHistory calls change with the catalog's files, which nobody else can change
// meanwhile. It first finishes a change that was cut off.
func (h *Holder) changeHistory(ctx context.Context, out *Outcome, change func(*keybook.Book) error) error {
	book, unlock, err := keybook.Lock(ctx, h.Root)
	if err != nil {
		return err
	}
	defer unlock()
	h.warnAbout(book)
	recovered, err := book.Recover()
	if err != nil {
		return err
	}
	if recovered {
		out.Recovered = book.History.Head().Version
	}
	return change(book)
}

// warnAbout warns of rules that have no effect, and of a history that is out of date.
func (h *Holder) warnAbout(book *keybook.Book) {
	h.warn(book.Warnings()...)
	if h.Home != "" {
		h.warn(book.CheckCurrent(h.Home))
	}
}

// submit has the change confirmed, signs it with the keyring and stores it.
func (h *Holder) submit(ctx context.Context, book *keybook.Book, change *keybook.Change, ring keyring, out *Outcome) error {
	h.warn(book.HolderWarnings(change)...)
	if h.Confirm != nil && !h.Confirm(change.Review) {
		return fault.New(fault.Signing, "declined", "the change was not signed")
	}
	if err := book.Submit(ctx, change, ring.unlocked); err != nil {
		return err
	}
	out.Record = change.Review
	return nil
}
