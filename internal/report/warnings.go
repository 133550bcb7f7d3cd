package report

import (
	"maps"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/trust"
)

// notice is how long before an expiry the warnings start.
const notice = 30 * 24 * time.Hour

func warning(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, code, format, args...)
}

func day(t time.Time) string { return t.Format(time.DateOnly) }

// MaintainerWarnings names the rules that need no maintainer, which the Atom Key
// Spec expects of every rule.
func MaintainerWarnings(rules trust.Rules) (warnings []*fault.Error) {
	for _, name := range slices.Sorted(maps.Keys(rules)) {
		if !batch.Needs(rules[name].Needs(), trust.Maintainer) {
			warnings = append(warnings, warning("rule-without-maintainer", "the rule for %s needs no catalog-maintainer: %s", name, rules[name]))
		}
	}
	return warnings
}

// historyWarnings also finds the pending change.
func (s *Status) historyWarnings(b *keybook.Book, now time.Time) (warnings []*fault.Error) {
	warnings = append(fault.All(b.Unrecorded()), fault.All(b.CheckNotSuperseded())...)
	if stale := b.StaleManifest(); stale != nil {
		warnings = append(warnings, stale)
	}
	switch pending, err := b.Pending(); {
	case err != nil:
		warnings = append(warnings, fault.All(err)...)
	case pending != nil:
		s.Pending = pending.Review
		warnings = append(warnings, warning("change-pending", "a change of keys or rules is pending, and grants nothing yet").
			WithHint("see and sign it with: keyturn keys approve"))
	case b.History == nil:
		warnings = append(warnings, warning("no-history", "the catalog has no key history, so verifiers have nothing to pin").
			WithHint("start it with: keyturn init"))
	}
	switch {
	case s.ExpiresAt.IsZero():
	case !now.Before(s.ExpiresAt):
		warnings = append(warnings, warning("history-expired", "the key history expired on %s, so nothing verifies", day(s.ExpiresAt)).WithHint("run: keyturn keys renew"))
	case s.ExpiresAt.Sub(now) < notice:
		warnings = append(warnings, warning("history-expiring", "the key history expires on %s", day(s.ExpiresAt)).WithHint("run: keyturn keys renew"))
	}
	return warnings
}

func (s *Status) keyWarnings(now time.Time) (warnings []*fault.Error) {
	for _, k := range s.Keys {
		var w *fault.Error
		switch {
		case k.Revoked:
			continue
		case k.Status == trust.Expired:
			w = warning("key-expired", "key %s expired on %s, and its signatures no longer count", k.ID, day(k.ExpiresAt))
		case k.Status != trust.OK:
			w = warning(string(k.Status), "key %s never counts: %s", k.ID, k.Status)
		case !k.ExpiresAt.IsZero() && k.ExpiresAt.Sub(now) < notice:
			w = warning("key-expiring", "key %s expires on %s, and its signatures with it", k.ID, day(k.ExpiresAt))
		case !k.CreatedAt.IsZero() && now.After(k.CreatedAt.AddDate(2, 0, 0)):
			w = warning("key-old", "key %s is over two years old (created %s)", k.ID, day(k.CreatedAt))
		default:
			continue
		}
		warnings = append(warnings, w.WithHint("its holder can run: keyturn keys rotate %s", k.Argument()))
	}
	for _, r := range s.Rules {
		for i, need := range r.Rule.Needs() {
			if have := r.Available[i].Count; have < need.Count && r.Name != "key-history" && len(s.Keys) > 0 {
				warnings = append(warnings, warning("rule-unmeetable", "the rule for %s needs %d %s, and the catalog has %d", r.Name, need.Count, need.Role, have).
					WithHint("add one with: keyturn keys new --role %s", need.Role))
			}
		}
	}
	return warnings
}

// lockWarnings names each role in which the key-history rule has no key to spare.
func lockWarnings(policy *trust.Policy) (warnings []*fault.Error) {
	approvers := policy.Approvers()
	for _, need := range policy.Rules().ForHistory().Needs() {
		have := 0
		for _, k := range approvers {
			if k.Role == need.Role {
				have++
			}
		}
		if have == need.Count {
			warnings = append(warnings, warning("no-spare-key", "one lost key would lock the catalog for good: changing keys takes %d %s, and there is no spare", need.Count, need.Role).
				WithHint("add another, and keep it offline: keyturn keys new spare --role %s", need.Role))
		}
	}
	return warnings
}
