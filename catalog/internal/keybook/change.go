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

// Key returns the entry, once the change is made, of a key whose signature it may wait for.
func (c *Change) Key(id string) trust.Key {
	for _, k := range c.ServiceKeys {
		if k.ID == id {
			return k.Key
		}
	}
	k, _ := c.After.Key(id)
	return k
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
// nil if there has been none. It also makes the seals given.
func (b *Book) Edited(now time.Time, seals ...trust.Subject) (*Change, error) {
	if b.Unrecorded() == nil {
		return nil, nil
	}
	expires, _ := b.History.Expiry()
	edited := b.Manifest.policyBeside(b.Policy())
	c, err := b.propose(trust.Proposal{Policy: edited, Expires: expires, Seals: seals}, now)
	if err != nil {
		e := fault.From(err, fault.Usage, "bad-manifest").At(b.Manifest.path, 0)
		if k, found := b.incompleteNewEntry(); found && e.Code == "quorum-unreachable" {
			e = e.WithHint("%s", CompleteHint(k))
		}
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

// An Edit is what a change does, apart from rules and expiry.
type Edit struct {
	Keys        []trust.Key        // entries to add or update
	ServiceKeys []trust.ServiceKey // likewise; the manifest does not list them
	Seals       []trust.Subject
	Withdrawals []trust.Withdrawal
}

// Propose is [Book.ProposeEdit] for a change of keys alone.
func (b *Book) Propose(now time.Time, entries ...trust.Key) (*Change, error) {
	return b.ProposeEdit(now, Edit{Keys: entries})
}

// ProposeEdit returns the unsigned change that makes an edit, or the pending change if
// it does just that.
func (b *Book) ProposeEdit(now time.Time, edit Edit) (*Change, error) {
	next := b.Policy()
	for _, k := range edit.Keys {
		put := next.Add
		if old, ok := next.Key(k.ID); ok && old.ID == k.ID {
			put = next.Update
		}
		if err := put(k); err != nil {
			return nil, err
		}
	}
	expires, _ := b.history().Expiry()
	proposal := trust.Proposal{
		Policy:      next,
		Expires:     expires,
		ServiceKeys: edit.ServiceKeys,
		Seals:       edit.Seals,
		Withdrawals: edit.Withdrawals,
	}
	return b.proposeOrResume(proposal, now)
}

// ProposeExpiry is [Book.Propose] for the history's expiry. It returns nil if
// [Book.Recover] has just finished that very change.
func (b *Book) ProposeExpiry(expires, now time.Time) (*Change, error) {
	if b.recoveredExpiry(expires, now) {
		return nil, nil
	}
	return b.proposeOrResume(trust.Proposal{Policy: b.Policy(), Expires: expires}, now)
}

// RenewalTerm returns how long a renewal lasts by default: as long as the last, or a year.
func (b *Book) RenewalTerm() time.Duration {
	const day = 24 * time.Hour
	if _, term := b.history().Expiry(); term >= day {
		return term
	}
	return 365 * day
}

func (b *Book) propose(p trust.Proposal, now time.Time) (*Change, error) {
	r, err := b.history().ProposeChange(p, now)
	if err != nil {
		return nil, err
	}
	return b.change(r)
}
