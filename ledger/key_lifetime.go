package ledger

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const (
	// retentionDays is how long a retired key is kept at least.
	retentionDays = 90

	// openingEntries is how many entries a writer reads to learn its key's age.
	openingEntries = 200
)

// RetainUntil returns the end of the 90 days for which a key must be kept after a ledger
// has retired it. Your own policy may ask for longer. Its public key is needed for as long
// as the ledger is, and nothing in keyturn deletes that.
func RetainUntil(retiredAt time.Time) time.Time {
	return spellable(retiredAt.UTC().AddDate(0, 0, retentionDays))
}

// spellable gives a time past the year 9999, which RFC 3339 cannot spell, as that year's end.
func spellable(t time.Time) time.Time {
	const endOfYear9999 = 253402300799999 // in Unix milliseconds
	return time.UnixMilli(min(t.UnixMilli(), endOfYear9999)).UTC()
}

// A RetiredKey is a key that a chain has replaced. Its dates come from the chain's clocks,
// which signers set, so they are advice and no verdict rests on them.
type RetiredKey struct {
	Key         Key       `json:"key"`
	RetiredAt   time.Time `json:"retired_at"`
	RetainUntil time.Time `json:"retain_until"` // see [RetainUntil]
}

// RetiredKeys returns the keys that signed entries and were then replaced, in the chain's order.
func (r Result) RetiredKeys() []RetiredKey {
	var retired []RetiredKey
	for i, reign := range r.Reigns {
		if reign.Entries == 0 || i == len(r.Reigns)-1 {
			continue
		}
		// A bridge is the old key's last entry. Without one, the next key's first entry retires it.
		at := reign.Latest
		if takeover := r.Reigns[i+1].Earliest; reign.Ended != reignPlanned && takeover.After(at) {
			at = takeover
		}
		named := Key{ID: reign.keyName(), Public: reign.Key.Public}
		retired = append(retired, RetiredKey{Key: named, RetiredAt: at, RetainUntil: RetainUntil(at)})
	}
	return retired
}

// KeyAgeWarning returns the warning "key-old" if the chain's current key began to sign more
// than a year before now. Otherwise it returns nil, as it does if [VerifyOptions.To] kept the
// current key from being known. It goes by the chain's clocks, so no verdict rests on it.
func (r Result) KeyAgeWarning(now time.Time) *fault.Error {
	if len(r.Reigns) == 0 || r.endsEarly {
		return nil
	}
	active := r.Reigns[len(r.Reigns)-1]
	if active.Entries == 0 {
		return nil
	}
	return keyAgeWarning(active.keyName(), active.Earliest, now, "LEDGER")
}

// KeyAgeWarning returns the warning "key-old" if the writer's key is more than a year old
// at now, and otherwise nil. Created is when the key was made, or zero if that is not known.
//
// The key is also taken to be as old as its first entry, if that is among the chain's first 200.
// Reading further would slow every start, so only [Result.KeyAgeWarning] goes by the whole chain.
func (w *Writer) KeyAgeWarning(ctx context.Context, created, now time.Time) *fault.Error {
	own := w.current().public
	since := created
	read := 0
	label := ""
	// A chain that cannot be read says nothing of the key's age, and an append reports it.
	_, _ = FindEntry(ctx, w.store, func(e *Entry) bool {
		read++
		if !isOverAYearOld(e.Time(), now) {
			return true
		}
		if e.SignerKeyID != label && e.SignedBy(own) {
			if since.IsZero() || e.Time().Before(since) {
				since = e.Time()
			}
			return true
		}
		label = e.SignerKeyID
		return read == openingEntries
	})
	return keyAgeWarning(own.ID(), since, now, shellName(nameOf(w.store)))
}

func isOverAYearOld(since, now time.Time) bool {
	return !since.IsZero() && now.After(since.AddDate(1, 0, 0))
}

func keyAgeWarning(name string, since, now time.Time, chain string) *fault.Error {
	if !isOverAYearOld(since, now) {
		return nil
	}
	return fault.New(fault.Signing, "key-old", "the ledger's key %.200q dates from %s, more than a year ago",
		name, since.UTC().Format(time.DateOnly)).
		WithHint("if the ledger is still in use, its owner should rotate it: keyturn chain rotate %s --key OLD --to NEW", chain)
}

// A Rotation is a chain's change of key, as its rotation events tell it.
type Rotation struct {
	OldKeyID, NewKeyID string
	Open               bool      // announced, and not completed
	RetiredAt          time.Time // when the old key was retired; see [RetainUntil]
}

// LastRotation returns a chain's latest change of key, or nil if it has had none.
// Like [ReadEntries], it verifies nothing.
func LastRotation(ctx context.Context, src Source) (*Rotation, error) {
	log := rotationLog{src: src}
	if err := log.Scan(ctx, func(Record) error { return nil }); err != nil {
		return nil, err
	}
	if log.retiring == nil {
		return nil, nil
	}
	change := rotationOf(log.retiring)
	return &Rotation{
		OldKeyID:  change.OldKeyID,
		NewKeyID:  change.NewKeyID,
		Open:      log.last.EventType == typePlanned,
		RetiredAt: spellable(log.retiring.Time()),
	}, nil
}
