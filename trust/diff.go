package trust

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/key"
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
	Sealed            ChangeKind = "sealed"
	Withdrawn         ChangeKind = "withdrawn"
)

// A Change is one difference between two policies.
type Change struct {
	Kind    ChangeKind `json:"kind"`
	Subject string     `json:"subject,omitzero"` // the key's id or the rule's name
	Text    string     `json:"text"`             // the whole change, in words
}

// Diff lists every difference between two policies. It ignores the order of their keys.
//
// Deprecated: Use [History.Review] for what a record changes, and
// [github.com/keyturn/keyturn/catalog.Catalog.Check] for how a manifest differs from its history.
func Diff(before, after *Policy) []Change {
	var changes []Change
	if before.name != after.name {
		changes = append(changes, newChange(CatalogNamed, "", "catalog name: %s", fromTo(before.name, after.name)))
	}
	changes = append(changes, diffKeys(before, after)...)
	changes = append(changes, diffRules(before, after)...)
	if !slices.Equal(before.algorithms, after.algorithms) {
		text := fromTo(joinAlgorithms(before.algorithms), joinAlgorithms(after.algorithms))
		changes = append(changes, newChange(AlgorithmsChanged, "", "accepted algorithms: %s", text))
	}
	return changes
}

func newChange(kind ChangeKind, subject, format string, args ...any) Change {
	return Change{Kind: kind, Subject: subject, Text: fmt.Sprintf(format, args...)}
}

func joinAlgorithms(algorithms []key.Algorithm) string {
	names := make([]string, len(algorithms))
	for i, algorithm := range algorithms {
		names[i] = string(algorithm)
	}
	return strings.Join(names, " ")
}

// fromTo returns "from -> to", or just to if there was no value before.
func fromTo(from, to string) string {
	if from == "" {
		return to
	}
	return from + " -> " + to
}

// timeOrEmpty writes a time in UTC, and the zero time as "".
func timeOrEmpty(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}
