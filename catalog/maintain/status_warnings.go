package maintain

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// notice is how long before an expiry the warnings start.
const notice = 30 * 24 * time.Hour

func warning(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, code, format, args...)
}

func day(t time.Time) string { return t.Format(time.DateOnly) }

func (h *Holder) statusWarnings(s *Status, book *keybook.Book, at time.Time) []*fault.Error {
	warnings := slices.Concat(fault.All(book.Unrecorded()), fault.All(book.CheckNotSuperseded()))
	warnings = append(warnings, book.StaleManifest(), pendingWarning(book), expiryWarning(s.ExpiresAt, at))
	for _, k := range s.Keys {
		warnings = append(warnings, keyWarning(k, at))
	}
	for _, k := range s.ServiceKeys {
		warnings = append(warnings, serviceKeyWarning(k, at))
	}
	warnings = slices.Concat(warnings, s.unmeetableRules(), lackOfSpares(book.Policy()), book.Warnings())
	if h.Home != "" {
		warnings = append(warnings, book.CheckCurrent(h.Home))
	}
	return slices.DeleteFunc(warnings, func(w *fault.Error) bool { return w == nil })
}

func pendingWarning(book *keybook.Book) *fault.Error {
	pending, err := book.Pending()
	switch {
	case err != nil:
		return fault.From(err, fault.Malformed, "unreadable")
	case pending != nil:
		return warning("change-pending", "a change of keys or rules is pending, and grants nothing yet%s", waitingFor(pending)).
			WithHint("see and sign it with: keyturn keys approve")
	case book.History == nil:
		return warning("no-history", "the catalog has no key history, so verifiers have nothing to pin").
			WithHint("start it with: keyturn init")
	}
	return nil
}

func waitingFor(pending *keybook.Change) string {
	if len(pending.Waiting) == 0 {
		return ""
	}
	return "; it is waiting for " + pending.Labels(pending.Waiting)
}

func expiryWarning(expires, at time.Time) *fault.Error {
	const hint = "run: keyturn keys renew"
	switch {
	case expires.IsZero():
		return nil
	case !at.Before(expires):
		return warning("history-expired", "the key history expired on %s, so nothing verifies", day(expires)).WithHint(hint)
	case expires.Sub(at) < notice:
		return warning("history-expiring", "the key history expires on %s", day(expires)).WithHint(hint)
	}
	return nil
}

func keyWarning(k KeyStatus, at time.Time) *fault.Error {
	var w *fault.Error
	switch {
	case k.Revoked:
		return nil
	case k.Status == trust.Expired:
		w = warning("key-expired", "key %s expired on %s, and its signatures no longer count", k.ID, day(k.ExpiresAt))
	case k.Status == trust.NoPublicKey:
		return warning(string(k.Status), "key %s does not count: its entry has no public_key", k.ID).
			WithHint("%s", keybook.CompleteHint(k.Key))
	case k.Status != trust.OK:
		w = warning(string(k.Status), "key %s never counts: %s", k.ID, k.Status)
	case !k.ExpiresAt.IsZero() && k.ExpiresAt.Sub(at) < notice:
		w = warning("key-expiring", "key %s expires on %s, and its signatures with it", k.ID, day(k.ExpiresAt))
	case !k.CreatedAt.IsZero() && at.After(k.CreatedAt.AddDate(2, 0, 0)):
		w = warning("key-old", "key %s is over two years old (created %s)", k.ID, day(k.CreatedAt))
	default:
		return nil
	}
	return w.WithHint("its holder can run: keyturn keys rotate %s", k.Argument())
}

// unmeetableRules names the rules for content that need more keys than there are.
func (s *Status) unmeetableRules() []*fault.Error {
	var warnings []*fault.Error
	for _, r := range s.Rules {
		if r.Name == "key-history" || len(s.Keys) == 0 {
			continue
		}
		for i, need := range r.Rule.Needs() {
			if have := r.Available[i].Count; have < need.Count {
				w := warning("rule-unmeetable", "the rule for %s needs %d %s, and the catalog has %d",
					r.Name, need.Count, need.Role, have)
				warnings = append(warnings, w.WithHint("add one with: keyturn keys new --role %s", need.Role))
			}
		}
	}
	return warnings
}

// lackOfSpares names each role in which the key-history rule has no key to spare.
func lackOfSpares(policy *trust.Policy) []*fault.Error {
	have := map[trust.Role]int{}
	for _, k := range policy.Approvers() {
		have[k.Role]++
	}
	var warnings []*fault.Error
	for _, need := range policy.Rules().ForHistory().Needs() {
		if have[need.Role] == need.Count {
			w := warning("no-spare-key",
				"one lost key would lock the catalog for good: changing keys takes %d %s, and there is no spare",
				need.Count, need.Role)
			warnings = append(warnings, w.WithHint("add another, and keep it offline: keyturn keys new spare --role %s --out spare.age",
				need.Role))
		}
	}
	return warnings
}

// expiringReleases warns of each key that is near its expiry, or past it, and that unsealed
// releases depend on.
func expiringReleases(rs *releases, at time.Time) []*fault.Error {
	var warnings []*fault.Error
	for _, k := range rs.policy.Keys() {
		if k.Revoked || k.ExpiresAt.IsZero() || k.ExpiresAt.Sub(at) >= notice {
			continue
		}
		dependent := subjectsOf(rs.dependingOn(k))
		if len(dependent) == 0 {
			continue
		}
		w := warning("releases-expiring", "%s will not verify from %s on, when key %s expires: %s",
			text.Count(len(dependent), "recorded release"), day(k.ExpiresAt), k.ID, subjectNames(dependent))
		warnings = append(warnings, w.WithHint("to keep them, run: keyturn seal --all"))
	}
	return warnings
}

// failingReleases names the releases that do not verify, and were never withdrawn.
func failingReleases(rs *releases) []*fault.Error {
	failing := subjectsOf(rs.where(func(r *catalog.Result) bool { return !r.Valid && !r.Withdrawn() }))
	if len(failing) == 0 {
		return nil
	}
	w := warning("releases-failing", "the quorum is not met for %s: %s",
		text.Count(len(failing), "recorded release"), subjectNames(failing))
	return []*fault.Error{w.WithHint("%s; to give one up, withdraw it", sealAfterReviewHint)}
}
