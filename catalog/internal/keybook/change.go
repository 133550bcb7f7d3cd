package keybook

import (
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A Change is a record that is not yet in the history, and where it stands.
type Change struct {
	*trust.Review
	record  *trust.Record
	resumed bool // it was found in the pending file, in place of a new proposal
}

// history returns the empty history if the catalog has none.
func (b *Book) history() *trust.History {
	if b.History == nil {
		return new(trust.History)
	}
	return b.History
}

func (b *Book) change(r *trust.Record) (*Change, error) {
	review, err := b.history().Review(r)
	if err != nil {
		return nil, err
	}
	return &Change{Review: review, record: r}, nil
}

// Edited returns the change that would record a hand edit of the manifest, or
// nil if there has been none.
func (b *Book) Edited(now time.Time) (*Change, error) {
	if b.Unrecorded() == nil {
		return nil, nil
	}
	expires, _ := b.History.Expiry()
	c, err := b.propose(b.Manifest.policy, expires, now)
	if err != nil {
		e := fault.From(err, fault.Usage, "bad-manifest").At(b.Manifest.path, 0)
		if stale := b.StaleManifest(); stale != nil {
			e = e.WithHint("%s", stale.Hint)
		}
		return nil, e
	}
	return c, nil
}

// Ready checks that a new change can be proposed: there is a history, the
// manifest agrees with it, and no other change waits.
func (b *Book) Ready() error {
	pending, err := b.Pending()
	switch {
	case err != nil:
		return err
	case pending != nil:
		return b.changePending(pending)
	case b.History == nil:
		return fault.New(fault.Usage, "no-history", "the catalog has no key history yet").
			At(b.Root, 0).WithHint("start it with: keyturn init")
	}
	return b.Unrecorded()
}

// Propose returns the unsigned change that adds or updates the given entries, or
// the pending change if it does just that.
func (b *Book) Propose(now time.Time, entries ...trust.Key) (*Change, error) {
	next := b.Policy()
	for _, k := range entries {
		put := next.Add
		if old, ok := next.Key(k.ID); ok && old.ID == k.ID {
			put = next.Update
		}
		if err := put(k); err != nil {
			return nil, err
		}
	}
	expires, _ := b.history().Expiry()
	return b.proposeOrResume(next, expires, now)
}

// ProposeExpiry is [Book.Propose] for the history's expiry. It returns nil if
// [Book.Recover] has just finished that very change.
func (b *Book) ProposeExpiry(expires, now time.Time) (*Change, error) {
	if b.recoveredExpiry(expires, now) {
		return nil, nil
	}
	return b.proposeOrResume(b.Policy(), expires, now)
}

// RenewalTerm returns how long a renewal lasts by default: as long as the last, or a year.
func (b *Book) RenewalTerm() time.Duration {
	const day = 24 * time.Hour
	if _, term := b.history().Expiry(); term >= day {
		return term
	}
	return 365 * day
}

func (b *Book) propose(next *trust.Policy, expires, now time.Time) (*Change, error) {
	r, err := b.history().Propose(next, expires, now)
	if err != nil {
		return nil, err
	}
	return b.change(r)
}
