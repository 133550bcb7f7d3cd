package trust

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A ChangeKind is the stable code for one kind of difference between policies.
type ChangeKind string

// The kinds of change. A history never records KeyRemoved, KeyReplaced or
// RevocationUndone.
const (
	CatalogNamed      ChangeKind = "catalog-named"
	KeyAdded          ChangeKind = "key-added"
	KeyChanged        ChangeKind = "key-changed"
	KeyRevoked        ChangeKind = "key-revoked"
	KeyRemoved        ChangeKind = "key-removed"
	KeyReplaced       ChangeKind = "key-replaced"
	RevocationUndone  ChangeKind = "revocation-undone"
	RuleChanged       ChangeKind = "rule-changed"
	RuleWeakened      ChangeKind = "rule-weakened"
	AlgorithmsChanged ChangeKind = "algorithms-changed"
	ExpiryChanged     ChangeKind = "expiry-changed"
)

// A Change is one difference between two policies.
type Change struct {
	Kind    ChangeKind `json:"kind"`
	Subject string     `json:"subject,omitzero"` // the key's id or the rule's name
	Text    string     `json:"text"`             // the whole change, in words
}

// Diff lists every difference between two policies. The order of keys is none.
func Diff(before, after *Policy) []Change {
	var changes []Change
	add := func(kind ChangeKind, subject, format string, args ...any) {
		changes = append(changes, Change{kind, subject, fmt.Sprintf(format, args...)})
	}
	if before.name != after.name {
		add(CatalogNamed, "", "catalog name: %s", fromTo(before.name, after.name))
	}
	for i := range after.keys {
		k := &after.keys[i]
		if old := before.lookup(k.ID); old == nil {
			add(KeyAdded, k.ID, "add key %s: %s", k.ID, describeKey(k))
		} else if !sameKey(old, k) {
			kind, verb := keyChange(old, k)
			add(kind, k.ID, "%s key %s (%s): %s", verb, k.ID, old.Role, changedFields(old, k))
		}
	}
	for _, k := range before.keys {
		if after.lookup(k.ID) == nil {
			add(KeyRemoved, k.ID, "remove key %s (%s)", k.ID, k.Role)
		}
	}
	names := ruleNames(before.rules, after.rules)
	for _, name := range names {
		switch {
		case before.rules[name].Equal(after.rules[name]):
		case before.name == "":
			add(RuleChanged, name, "rule %s: %s", name, after.rules[name])
		default:
			changes = append(changes, ruleChange(before.rules, after.rules, name, names))
		}
	}
	if !slices.Equal(before.algorithms, after.algorithms) {
		add(AlgorithmsChanged, "", "accepted algorithms: %s", fromTo(describeAlgorithms(before), describeAlgorithms(after)))
	}
	return changes
}

func sameKey(a, b *Key) bool {
	x, y := *a, *b
	for _, k := range []*Key{&x, &y} {
		k.Public = nil
		k.CreatedAt, k.ExpiresAt, k.RevokedAt = k.CreatedAt.UTC(), k.ExpiresAt.UTC(), k.RevokedAt.UTC()
	}
	return x == y && (a.Public == nil) == (b.Public == nil) // a fingerprint fixes the public key
}

func keyChange(old, k *Key) (kind ChangeKind, verb string) {
	switch {
	case old.Revoked && !k.Revoked:
		return RevocationUndone, "undo the revocation of"
	case old.Fingerprint != k.Fingerprint || old.Algorithm != k.Algorithm:
		return KeyReplaced, "replace"
	case k.Revoked && !old.Revoked:
		return KeyRevoked, "revoke"
	}
	return KeyChanged, "change"
}

// keyFields returns all that an entry says, as names and values. A value that
// is absent is empty.
func keyFields(k *Key) [][2]string {
	yes := func(b bool) string {
		if b {
			return "yes"
		}
		return ""
	}
	return [][2]string{
		{"role", string(k.Role)}, {"algorithm", string(k.Algorithm)}, {"fingerprint", k.Fingerprint},
		{"public key missing", yes(k.Public == nil)}, {"backend", k.Backend},
		{"created", stamp(k.CreatedAt)}, {"expires", stamp(k.ExpiresAt)}, {"replaces", k.Replaces},
		{"revoked", yes(k.Revoked)}, {"revoked at", stamp(k.RevokedAt)}, {"reason", string(k.Reason)},
	}
}

func describeKey(k *Key) string {
	var parts []string
	for _, f := range keyFields(k) {
		if f[1] != "" {
			parts = append(parts, f[0]+" "+f[1])
		}
	}
	if k.Public != nil && k.ID != k.Public.ID() {
		parts = append(parts, "its id was chosen by hand, so go by the fingerprint")
	}
	return strings.Join(parts, ", ")
}

func changedFields(old, k *Key) string {
	if old.Public == nil && k.Public != nil { // this is what makes the key count, so show all of it
		bare := *k
		bare.Public = nil
		return strings.TrimPrefix(changedFields(old, &bare)+", ", ", ") + "public key added, for " + describeKey(k)
	}
	var parts []string
	was := keyFields(old)
	for i, f := range keyFields(k) {
		if f[1] != was[i][1] && f != [2]string{"revoked", "yes"} { // the verb says that
			parts = append(parts, f[0]+" "+fromTo(was[i][1], cmp.Or(f[1], "none")))
		}
	}
	return strings.Join(parts, ", ")
}

// maxOverlaps bounds the targets that are tried for one changed rule.
const maxOverlaps = 16

func ruleChange(before, after Rules, name string, names []string) Change {
	text := " rule " + name + ": " + fromTo(describeRule(before, name), describeRule(after, name))
	if weaker(after.effective(name), before.effective(name)) {
		return Change{RuleWeakened, name, "weaken" + text}
	}
	for i, target := range overlaps(name, names) {
		if i == maxOverlaps {
			return Change{RuleWeakened, name, "change" + text + ", which overrides many patterns and may weaken them"}
		}
		if was, now := before.ForAtom(target[0], target[1]), after.ForAtom(target[0], target[1]); weaker(now, was) {
			shown := strings.TrimSuffix(target[0]+"/"+target[1], "/")
			return Change{RuleWeakened, name, "weaken" + text + ", and with it " + shown + ": " + fromTo(was.String(), now.String())}
		}
	}
	return Change{RuleChanged, name, "change" + text}
}

func weaker(r, than Rule) bool {
	return slices.ContainsFunc(than.needs, func(n Need) bool { return r.count(n.Role) < n.Count })
}

func describeRule(rs Rules, name string) string {
	if r, ok := rs[name]; ok {
		return r.String()
	}
	return rs.effective(name).String() + " (no rule of its own)"
}

func describeAlgorithms(p *Policy) string { return strings.Trim(fmt.Sprint(p.algorithms), "[]") }

func fromTo(from, to string) string {
	if from == "" {
		return to
	}
	return from + " -> " + to
}

func stamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}
