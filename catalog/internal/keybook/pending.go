package keybook

import (
	"errors"
	"io/fs"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/trust"
)

func (b *Book) readPending() (*trust.Record, error) {
	data, err := fsx.ReadFile(b.path(PendingFile), maxPending)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	r, err := trust.ParseRecord(data)
	if err != nil {
		return nil, mishap.Explain(b.badPending(err), data, "a pending change")
	}
	return r, nil
}

func (b *Book) badPending(err error) error {
	e := fault.From(err, fault.Verification, "history-malformed")
	switch e.Code {
	case "newer-format":
		return e.At(b.path(PendingFile), 0)
	case "history-link-broken", "history-forked", "history-gap", "history-reordered":
		e = fault.New(fault.Usage, "pending-stale", "the pending change was made for another state of the key history")
	}
	return e.At(b.path(PendingFile), 0).
		WithHint("delete the file and propose the change again; a key that already exists is proposed with: keyturn keys add")
}

// Pending returns the change that waits in the pending file, or nil. A file
// whose record the history already holds is no change.
func (b *Book) Pending() (*Change, error) {
	r, err := b.readPending()
	if err != nil {
		return nil, err
	}
	if r == nil || b.history().Contains(r.Checkpoint()) {
		return nil, nil
	}
	c, err := b.change(r)
	if err != nil {
		return nil, b.badPending(err)
	}
	return c, nil
}

func (b *Book) changePending(pending *Change) error {
	message := "another change waits for " + pending.Lacks
	if pending.Complete {
		message = "another change has all its signatures, and was cut off before it was recorded"
	}
	return fault.New(fault.Usage, "change-pending", "%s", message).At(b.path(PendingFile), 0).
		WithHint("finish it with: keyturn keys approve; or delete the file to drop it")
}
