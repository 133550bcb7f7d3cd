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
	if to, err = newWriterKey(next); err == nil {
		release, err = writerAcquire(ctx, w.rotating)
	}
	return to, release, err
}

// before returns the key that a change to k starts from: the current one, unless
// the writer has already made that change.
func (w *Writer) before(k *writerKey) *writerKey {
	w.mu.Lock()
	defer w.mu.Unlock()
	last := len(w.keys) - 1
	if last > 0 && w.keys[last].public.Equal(k.public) {
		last--
	}
	return w.keys[last]
}

// changeKey writes what build makes and goes over to k, with no append between.
func (w *Writer) changeKey(ctx context.Context, k *writerKey, build func(context.Context, *rotateOutput) error) ([]Receipt, error) {
	release, err := writerAcquire(ctx, w.turn)
	if err != nil {
		return nil, err
	}
	defer release()
	var out rotateOutput
	err = w.extend(ctx, func(tip *writerTip) ([][]byte, error) {
		out = rotateOutput{tip: *tip}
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

// A rotateOutput gathers the entries of one write.
type rotateOutput struct {
	tip      writerTip
	lines    [][]byte
	receipts []Receipt
}

func (o *rotateOutput) add(ctx context.Context, k *writerKey, label, eventType, actor string, change rotationPayload) error {
	payload, err := json.Marshal(change)
	if err != nil {
		return eventError("the rotation's reason, incident and key labels must be valid UTF-8")
	}
	event, entries, now := Event{Type: eventType, Actor: actor, Payload: payload}, make([]Entry, 1), time.Now()
	if err := event.draft(&entries[0], now); err != nil {
		return err
	}
	lines, receipts, err := k.seal(ctx, &o.tip, label, entries, now)
	o.lines, o.receipts = append(o.lines, lines...), append(o.receipts, receipts...)
	return err
}

// rotateScan yields every record, and says which come after the first *seen. A
// torn last line is no failure, as the write that follows sets it aside.
func rotateScan(ctx context.Context, src Source, seen *int64, yield func(r Record, fresh bool) error) error {
	var n int64
	err := src.Scan(ctx, func(r Record) error {
		n++
		fresh := n > *seen
		*seen = max(*seen, n)
		return yield(r, fresh)
	})
	if errors.Is(err, ErrTorn) {
		return nil
	}
	return err
}

// A rotateLog is a [Source] that notes the rotation events which pass through it.
type rotateLog struct {
	src    Source
	seen   int64
	last   *Entry // the latest of them
	labels rotateLabels
}

// Name returns what errors call the chain.
func (l *rotateLog) Name() string { return nameOf(l.src) }

func (l *rotateLog) Scan(ctx context.Context, yield func(Record) error) error {
	return rotateScan(ctx, l.src, &l.seen, func(r Record, fresh bool) error {
		// Only an escape can spell the event type in another way.
		if fresh && (bytes.Contains(r.JSON, []byte("key.rotation.")) || bytes.Contains(r.JSON, []byte(`\u00`))) {
			if e, err := ParseEntry(r.JSON); err == nil {
				if change := rotationOf(e); change.NewKeyID != "" {
					l.last = e
					l.labels.take(change.OldKeyID, change.NewKeyID)
				}
			}
		}
		return yield(r)
	})
}

// rotateLabels are the labels that a new key could still be given, best first.
type rotateLabels []string

func newRotateLabels(k *writerKey, pins []Key) rotateLabels {
	labels := rotateLabels(append(k.labels(), clockUUID(time.Now())))
	for _, pin := range pins {
		if !k.public.Equal(pin.Public) {
			labels.take(pin.ID)
		}
	}
	return labels
}

// take strikes out labels that stand for other keys. The last, being random, stays.
func (l *rotateLabels) take(used ...string) {
	*l = slices.DeleteFunc(*l, func(label string) bool { return slices.Contains(used, label) })
}

func (l *rotateLabels) free() string { return (*l)[0] }

func rotateSameScheme(old *key.PublicKey, next *writerKey) error {
	if entryScheme(old) != next.scheme {
		return fault.New(fault.Signing, "scheme-change", "a chain cannot change from %s to %s", old.Algorithm(), next.public.Algorithm()).
			WithHint("rotate to a key of the same algorithm, or start a new chain whose first payload names this one's last digest")
	}
	return nil
}

func rotateRetired(next *writerKey) error {
	return fault.New(fault.Signing, "key-retired", "the chain has retired %s, and a retired key never returns", next.public.ID()).
		WithHint("rotate to a new key; make one with: keyturn keys new NEW --after OLD")
}

func rotateReused(next *writerKey) error {
	return fault.New(fault.Signing, "key-reused", "the chain has already had %s, or a half of it", next.public.ID()).
		WithHint("rotate to a wholly new key; make one with: keyturn keys new NEW --after OLD")
}

func rotateEmpty() error {
	return fault.New(fault.Usage, "empty-chain", "the chain has no entries, so it has no key to replace").
		WithHint("check the ledger's name, or just append with the new key")
}
