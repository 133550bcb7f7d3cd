package ledger

import (
	"context"

	"github.com/keyturn/keyturn/fault"
)

// A writerPlace is the last entry that a writer knows to be in its chain.
type writerPlace struct {
	tip  writerTip
	mark fileMarker // where that entry lies, if the chain is in a file
}

// Attach reads the end of the chain and appends nothing. From then on the writer
// notices if the chain is cut or replaced, as it does after any append. Call it in
// a writer that may be idle for long before its first event.
//
// In a replicated store it waits until the standbys have that end, so that the writer
// remembers no entry which a failover may rightly lose.
func (w *Writer) Attach(ctx context.Context) error {
	release, err := acquire(ctx, w.turn)
	if err != nil {
		return err
	}
	defer release()
	return w.extend(ctx, func(*writerTip) ([][]byte, error) { return nil, nil })
}

func (w *Writer) lastPlace() writerPlace {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.place
}

// remember copies the tip's entry, so that the rest of its batch can be freed.
func (w *Writer) remember(place writerPlace) {
	if place.tip.entry != nil {
		place.tip.entry = new(*place.tip.entry)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.place = place
}

// checkContinues fails unless a chain that ends at tip may be the one that p is in.
// With markLost, the file no longer has p's entry where it was.
func (p writerPlace) checkContinues(tip writerTip, markLost bool) *fault.Error {
	known := p.tip.entry
	if known == nil || tip.digest == p.tip.digest {
		return nil
	}
	if tip.entry != nil && tip.entry.Sequence > known.Sequence && !markLost {
		return nil
	}
	return fault.New(fault.Signing, "chain-replaced",
		"the ledger no longer holds sequence %d: it was renamed, truncated or replaced while this writer ran",
		known.Sequence).
		WithHint("put the ledger back and keep it out of log rotation, or restart the writer to go on with what is there now")
}

// writerNotes pass between a Writer and a file store in the context of one Extend,
// so that they get through any Store that wraps another.
type writerNotes struct {
	warnings []*fault.Error
	mark     fileMarker // the writer's last entry before the call, and the file's after it
	markLost bool
}

type writerNotesKey struct{}

// writerNotesOf returns notes that nobody reads if the caller is no Writer.
func writerNotesOf(ctx context.Context) *writerNotes {
	if notes, ok := ctx.Value(writerNotesKey{}).(*writerNotes); ok {
		return notes
	}
	return new(writerNotes)
}
