package ledger

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// beginChange keeps the writer's other rotations out until release is called.
func (w *Writer) beginChange(ctx context.Context, next key.Signer) (to *writerKey, release func(), err error) {
	to, err = newWriterKey(next)
	if err != nil {
		return nil, nil, err
	}
	release, err = acquire(ctx, w.rotating)
	if err != nil {
		return nil, nil, err
	}
	return to, release, nil
}

// keyBefore returns the key that a change to k starts from: the current one, unless
// the writer has already made that change.
func (w *Writer) keyBefore(k *writerKey) *writerKey {
	w.mu.Lock()
	defer w.mu.Unlock()
	last := len(w.keys) - 1
	if last > 0 && w.keys[last].public.Equal(k.public) {
		last--
	}
	return w.keys[last]
}

// changeKey writes what build makes and goes over to k, with no append between.
func (w *Writer) changeKey(
	ctx context.Context, k *writerKey, build func(context.Context, *rotationWrite) error,
) ([]Receipt, error) {
	release, err := acquire(ctx, w.turn)
	if err != nil {
		return nil, err
	}
	defer release()
	var out rotationWrite
	err = w.extend(ctx, func(tip *writerTip) ([][]byte, error) {
		out = rotationWrite{tip: *tip}
		err := build(ctx, &out)
		*tip = out.tip
		return out.lines, err
	})
	if err != nil {
		return nil, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.keys[len(w.keys)-1].public.Equal(k.public) {
		w.keys = append(w.keys, k)
	}
	return out.receipts, nil
}

// A rotationWrite gathers the entries of one write.
type rotationWrite struct {
	tip      writerTip
	lines    [][]byte
	receipts []Receipt
}

// add makes a rotation event that k signs under label.
func (o *rotationWrite) add(
	ctx context.Context, k *writerKey, label, eventType, actor string, change rotationPayload,
) error {
	payload, err := json.Marshal(change)
	if err != nil {
		return eventError("the rotation's reason, incident and key labels must be valid UTF-8")
	}
	event := Event{Type: eventType, Actor: actor, Payload: payload}
	entries := make([]Entry, 1)
	now := time.Now()
	if err := event.draft(&entries[0], now); err != nil {
		return err
	}
	lines, receipts, err := k.linkAndSign(ctx, &o.tip, label, entries, now)
	if err != nil {
		return err
	}
	o.lines = append(o.lines, lines...)
	o.receipts = append(o.receipts, receipts...)
	return nil
}

// errRewound says that a chain has lost records since it was last read, as a database
// may in a failover.
var errRewound = errors.New("the chain has lost entries that were read from it")

// A scanPosition is how far a chain has been read.
type scanPosition struct {
	count int64
	last  []byte // the last record read
}

// rescan yields every record, says which of them lie beyond the position, and moves the
// position past those. It fails with errRewound if the record at the position is gone.
// A torn last line is no failure, as the write that follows sets it aside.
func (p *scanPosition) rescan(ctx context.Context, src Source, yield func(record Record, isNew bool) error) error {
	var count int64
	err := src.Scan(ctx, func(record Record) error {
		count++
		if count == p.count && !bytes.Equal(record.JSON, p.last) {
			return errRewound
		}
		isNew := count > p.count
		if isNew {
			p.count = count
			p.last = append(p.last[:0], record.JSON...)
		}
		return yield(record, isNew)
	})
	if err != nil && !errors.Is(err, ErrTorn) {
		return err
	}
	if count < p.count {
		return errRewound
	}
	return nil
}

// A rotationLog is a [Source] that notes the rotation events which pass through it.
type rotationLog struct {
	src      Source
	seen     scanPosition
	last     *Entry // the latest of them
	retiring *Entry // the latest of them that is not a completion
	labels   freeLabels
}

// Name returns what errors call the chain.
func (l *rotationLog) Name() string { return nameOf(l.src) }

// Scan implements [Source].
func (l *rotationLog) Scan(ctx context.Context, yield func(Record) error) error {
	return l.seen.rescan(ctx, l.src, func(record Record, isNew bool) error {
		if isNew {
			l.note(record)
		}
		return yield(record)
	})
}

// endsAt reports whether the last record that the log has read is the chain's tip.
func (l *rotationLog) endsAt(tip writerTip) bool {
	last, err := parseTip(l.seen.last)
	return err == nil && last.digest == tip.digest
}

// catchUp reads the records that are new. It fails with errKeyChanged if a rotation event
// is among them, or if the chain has lost records, since one of those may have been.
func (l *rotationLog) catchUp(ctx context.Context) error {
	known := l.last
	err := l.Scan(ctx, func(Record) error { return nil })
	if errors.Is(err, errRewound) || err == nil && l.last != known {
		return errKeyChanged
	}
	return err
}

func (l *rotationLog) note(record Record) {
	// Most records need no parsing. Only an escape can spell the event type in another way.
	mayBeRotation := bytes.Contains(record.JSON, []byte("key.rotation.")) || bytes.Contains(record.JSON, []byte(`\u00`))
	if !mayBeRotation {
		return
	}
	e, err := ParseEntry(record.JSON)
	if err != nil {
		return // the verifier reports it
	}
	change := rotationOf(e)
	if change.NewKeyID == "" {
		return
	}
	l.last = e
	if e.EventType != typeComplete {
		l.retiring = e
	}
	l.labels.remove(change.OldKeyID, change.NewKeyID)
}

// freeLabels are the labels that a new key could still be given, best first.
type freeLabels []string

func newFreeLabels(k *writerKey, pins []Key) freeLabels {
	labels := freeLabels(append(k.labels(), newUUID(time.Now())))
	for _, pin := range pins {
		if !k.public.Equal(pin.Public) {
			labels.remove(pin.ID)
		}
	}
	return labels
}

// remove strikes out labels that stand for other keys. The last, being random, stays.
func (l *freeLabels) remove(used ...string) {
	*l = slices.DeleteFunc(*l, func(label string) bool { return slices.Contains(used, label) })
}

func (l *freeLabels) best() string { return (*l)[0] }

func checkSameScheme(old *key.PublicKey, next *writerKey) error {
	if entryScheme(old) != next.scheme {
		return fault.New(fault.Signing, "scheme-change",
			"a chain cannot change from %s to %s", old.Algorithm(), next.public.Algorithm()).
			WithHint("rotate to a key of the same algorithm, " +
				"or start a new chain whose first payload names this one's last digest")
	}
	return nil
}

func nextRetiredError(next *writerKey) error {
	return fault.New(fault.Signing, "key-retired",
		"the chain has retired %s, and a retired key never returns", next.public.ID()).
		WithHint("rotate to a new key; make one with: keyturn keys new NEW --after OLD")
}

func nextReusedError(next *writerKey) error {
	return fault.New(fault.Signing, "key-reused", "the chain has already had %s, or a half of it", next.public.ID()).
		WithHint("rotate to a wholly new key; make one with: keyturn keys new NEW --after OLD")
}

func emptyChainError() error {
	return fault.New(fault.Usage, "empty-chain", "the chain has no entries, so it has no key to replace").
		WithHint("check the ledger's name, or just append with the new key")
}
