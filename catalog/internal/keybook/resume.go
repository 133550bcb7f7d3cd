package keybook

import (
	"maps"
	"slices"
	"time"

	"github.com/keyturn/keyturn/trust"
)

// A command that was cut off is run again, and proposes the same change a second
// time. The functions here recognise what its first run left.

// clockSlack is how far apart a command may read the clock for an expiry and for
// its record.
const clockSlack = 2 * time.Second

// proposeOrResume returns the pending change if it leads to the same keys, service keys,
// rules, expiry, seals and withdrawals, and otherwise a new change.
func (b *Book) proposeOrResume(p trust.Proposal, now time.Time) (*Change, error) {
	pending, err := b.Pending()
	if err != nil {
		return nil, err
	}
	if pending != nil && b.History != nil && pending.leadsTo(p, now) {
		pending.resumed = true
		return pending, nil
	}
	if err := b.Ready(); err != nil {
		return nil, err
	}
	return b.propose(p, now)
}

// leadsTo reports whether c is the change that was asked for, but for the time
// that has passed since.
func (c *Change) leadsTo(p trust.Proposal, now time.Time) bool {
	if !sameExpiry(c.record.ExpiresAt(), c.record.Time(), p.Expires, now) {
		return false
	}
	if !sameSet(c.Seals, p.Seals) || !sameSet(withoutVersions(c.Withdrawals), withoutVersions(p.Withdrawals)) {
		return false
	}
	isAskedFor := func(proposed, wanted trust.ServiceKey) bool {
		if sameExpiry(proposed.ExpiresAt, c.record.Time(), wanted.ExpiresAt, now) {
			wanted.ExpiresAt = proposed.ExpiresAt
		}
		return SameServiceKey(proposed, wanted)
	}
	if !slices.EqualFunc(c.ServiceKeys, p.ServiceKeys, isAskedFor) {
		return false
	}
	want := p.Policy.Clone()
	for _, id := range c.record.KeyIDs() {
		proposed, _ := c.After.Key(id)
		k, _ := want.Key(id)
		if !sameExpiry(proposed.ExpiresAt, c.record.Time(), k.ExpiresAt, now) {
			return false
		}
		k.ExpiresAt = proposed.ExpiresAt
		k.RevokedAt = proposed.RevokedAt
		if err := want.Update(k); err != nil {
			return false
		}
	}
	return len(trust.Diff(want, c.After)) == 0
}

// SameServiceKey reports whether two entries grant the same to the same key. When it was
// made or revoked, and where it is kept, are not compared.
func SameServiceKey(a, b trust.ServiceKey) bool {
	sameKey := a.ID == b.ID && a.Fingerprint == b.Fingerprint && a.Replaces == b.Replaces && a.Holder == b.Holder
	sameScope := slices.Equal(a.Uses, b.Uses) && a.Tenant == b.Tenant && a.Environment == b.Environment
	sameWindow := a.NotBefore.Equal(b.NotBefore) && a.ExpiresAt.Equal(b.ExpiresAt)
	return sameKey && sameScope && sameWindow && a.Revoked == b.Revoked && a.Reason == b.Reason
}

func sameSet[T comparable](a, b []T) bool { return maps.Equal(setOf(a), setOf(b)) }

func setOf[T comparable](items []T) map[T]bool {
	set := make(map[T]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}

func withoutVersions(withdrawals []trust.Withdrawal) []trust.Withdrawal {
	withdrawals = slices.Clone(withdrawals)
	for i := range withdrawals {
		withdrawals[i].Version = 0
	}
	return withdrawals
}

// sameExpiry reports whether two expiries are the same time, or the same term
// from when each was set.
func sameExpiry(first, firstSet, second, secondSet time.Time) bool {
	if first.IsZero() || second.IsZero() || first.Equal(second) {
		return first.Equal(second)
	}
	return (first.Sub(firstSet) - second.Sub(secondSet)).Abs() <= clockSlack
}

// RecoveredKey reports whether [Book.Recover] has finished a record that adds or
// changes the key with that id.
func (b *Book) RecoveredKey(id string) bool {
	return b.recovered != nil && slices.Contains(b.recovered.KeyIDs(), id)
}

// recoveredExpiry reports whether [Book.Recover] has finished a record that only
// sets this expiry.
func (b *Book) recoveredExpiry(expires, now time.Time) bool {
	r := b.recovered
	return r != nil && len(r.KeyIDs()) == 0 && sameExpiry(r.ExpiresAt(), r.Time(), expires, now)
}
