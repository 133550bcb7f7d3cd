package ledger

import (
	"context"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
)

// A Writer appends signed entries to a chain. It is safe for concurrent use, and
// any number of writers may share a chain.
//
// The last entry decides who may append: the key that signed it, or the key that
// it announces. Any other fails with the code "key-retired" or "wrong-key". The
// sequence, clock, scheme and format version all go on from that entry.
//
// A writer remembers the last entry that it has seen. If the chain loses that entry,
// as when a log rotation renames or truncates its file, the writer fails with the
// code "chain-replaced" and does not start a second chain.
//
// An entry's signer_key_id is the label that the chain already has for the key.
// For a key new to the chain it is the result of the method LedgerKeyID() string
// of the signer or of its Ed25519 half, if there is one, or else the key's id.
type Writer struct {
	store Store

	warning sync.Mutex // held around each call of warn
	warn    func(*fault.Error)

	turn     chan struct{} // held around each Extend, and to change keys
	rotating chan struct{} // held for the whole of a rotation

	mu       sync.Mutex
	keys     []*writerKey // each that it has signed with, the current one last
	queue    []*appendCall
	flushing bool
	place    writerPlace
}

// WriterOptions are the settings of a [Writer].
type WriterOptions struct {
	// Warn, if set, is told of damage that an append has repaired ("torn-line-moved"),
	// of an append straight after the bridge of an unfinished rotation ("rotation-open"),
	// and of an event with numbers that the ledger's format rounds ("number-rounded"),
	// before that append returns. If the append has several events, the Line of the
	// last kind is the event's position among them. Warn is never called twice at
	// once, and must not call the Writer.
	Warn func(*fault.Error)
}

// A Receipt identifies an entry that is durably in its chain.
type Receipt struct {
	Sequence int64  `json:"sequence"`
	EventID  string `json:"event_id"`
	Digest   Digest `json:"digest"`
}

// NewWriter returns a writer that signs with an Ed25519 key or a [key.Hybrid]
// pair. It does no I/O, and never closes the store.
func NewWriter(store Store, signer key.Signer, opts WriterOptions) (*Writer, error) {
	k, err := newWriterKey(signer)
	if err != nil {
		return nil, err
	}
	return &Writer{
		store:    store,
		warn:     opts.Warn,
		keys:     []*writerKey{k},
		turn:     make(chan struct{}, 1),
		rotating: make(chan struct{}, 1),
	}, nil
}

// Append adds the events, in order and side by side, and returns once they are
// durable. If it fails it has added none, unless the store cannot tell and says
// so. Concurrent calls share one write, and a call with a bad event, or whose
// context ends, fails alone.
//
// A bad event is a [fault.Malformed]; if the call has several, its Line is the
// event's position among them. The signer may be called 16 times at once.
func (w *Writer) Append(ctx context.Context, events ...Event) ([]Receipt, error) {
	if len(events) == 0 {
		return nil, nil
	}
	drafts, roundings, err := draftEvents(events)
	if err != nil {
		return nil, err
	}
	receipts, err := w.submit(ctx, drafts)
	if err != nil {
		return nil, err
	}
	for i := range roundings {
		if warning := roundings[i].warning(); warning != nil {
			w.report(blameEvent(warning, i, len(events)))
		}
	}
	return receipts, nil
}

// draftEvents checks the events on all cores. For each, it returns an entry that is not
// yet linked or signed, and the numbers that its payload rounds.
func draftEvents(events []Event) ([]Entry, []rounding, error) {
	drafts := make([]Entry, len(events))
	roundings := make([]rounding, len(events))
	errs := make([]error, len(events))
	now := time.Now()
	parallel.Each(len(events), func(i int) {
		if err := events[i].checkNotReserved(); err != nil {
			errs[i] = err
			return
		}
		errs[i] = events[i].draftNoting(&drafts[i], now, &roundings[i])
	})
	for i, err := range errs {
		if err != nil {
			return nil, nil, blameEvent(err, i, len(events))
		}
	}
	return drafts, roundings, nil
}

// report passes a warning to the caller's Warn.
func (w *Writer) report(warning *fault.Error) {
	if w.warn == nil {
		return
	}
	w.warning.Lock()
	defer w.warning.Unlock()
	w.warn(warning)
}

// blameEvent says which of a call's events err is about.
func blameEvent(err error, i, events int) *fault.Error {
	e := fault.From(err, fault.Malformed, "bad-event")
	if events == 1 {
		return e
	}
	return e.At("", i+1)
}

// current returns the key that signs now.
func (w *Writer) current() *writerKey {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.keys[len(w.keys)-1]
}

// extend is [Store.Extend] with the last entry parsed, which build advances past the
// entries that it returns. The caller holds the turn.
func (w *Writer) extend(ctx context.Context, build func(*writerTip) ([][]byte, error)) error {
	place := w.lastPlace()
	notes := &writerNotes{mark: place.mark}
	var tip writerTip
	ctx = context.WithValue(ctx, writerNotesKey{}, notes)
	err := w.store.Extend(ctx, func(last []byte) ([][]byte, error) {
		var err error
		tip, err = parseTip(last)
		if err != nil {
			return nil, err
		}
		if err := place.checkContinues(tip, notes.markLost); err != nil {
			return nil, err.At(nameOf(w.store), 0)
		}
		return build(&tip)
	})
	for _, warning := range notes.warnings {
		w.report(warning)
	}
	if err != nil {
		return fault.From(err, fault.Signing, "write-failed")
	}
	w.remember(writerPlace{tip: tip, mark: notes.mark})
	return nil
}

// acquire locks a one-slot channel, unless ctx ends first.
func acquire(ctx context.Context, lock chan struct{}) (release func(), err error) {
	select {
	case lock <- struct{}{}:
		return func() { <-lock }, nil
	case <-ctx.Done():
		return nil, interruptedError(ctx)
	}
}

func interruptedError(ctx context.Context) error {
	return fault.New(fault.Signing, "interrupted", "nothing was appended: %w", ctx.Err())
}
