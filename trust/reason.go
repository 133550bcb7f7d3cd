package trust

import (
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A Reason says why a key was revoked.
//
// Catalogs, trust stores and DNS identities each store a reason in words of their
// own. [ParseAnyReason] reads all of those words. [Reason.ForCatalog] and
// [Reason.ForStore] then give the one that the format can store.
type Reason string

// The reasons that a catalog stores.
const (
	Compromised Reason = "compromised" // someone else may hold the key
	Lost        Reason = "lost"        // nobody holds it any more
	Retired     Reason = "retired"     // it was replaced, or its holder left
)

// With [Compromised], these are the reasons that a trust store and a revocation list store.
const (
	Rotated     Reason = "rotated"
	Deprecated  Reason = "deprecated"
	ByPolicy    Reason = "policy"
	Unexplained Reason = "unknown" // treated as a compromise
)

// ParseAnyReason reads a reason that a person gave, in any letter case. It takes the
// value of each constant of this type, and the words of DNS identities: "compromise"
// is [Compromised], "lost_key" is [Lost], "routine" is [Retired], and "other" is
// [Unexplained]. The error code is "unknown-reason".
func ParseAnyReason(s string) (Reason, error) {
	switch word := normalizeReason(s); word {
	case Compromised, Lost, Retired, Rotated, Deprecated, ByPolicy, Unexplained:
		return word, nil
	case "compromise":
		return Compromised, nil
	case "lost_key":
		return Lost, nil
	case "routine":
		return Retired, nil
	case "other":
		return Unexplained, nil
	}
	return "", unknownReason(s).
		WithHint("the reasons are compromised, lost, retired, rotated, deprecated, policy and unknown")
}

// ParseReason reads a reason as a catalog stores it: [Compromised], [Lost] or
// [Retired], in any letter case. For what a person typed, use [ParseAnyReason].
func ParseReason(s string) (Reason, error) {
	reason := normalizeReason(s)
	if !reason.fitsCatalog() {
		return "", unknownReason(s).WithHint("the reasons are compromised, lost and retired")
	}
	return reason, nil
}

// ParseAnchorReason reads the reason for a [Revocation]. It is [ParseAnyReason]
// followed by [Reason.ForStore].
//
// Deprecated: Use [ParseAnyReason], and then [Reason.ForStore].
func ParseAnchorReason(s string) (Reason, error) {
	reason, err := ParseAnyReason(s)
	if err != nil {
		return "", err
	}
	return reason.ForStore(), nil
}

// ForCatalog returns the reason that a catalog stores for r. [Rotated], [Deprecated]
// and [ByPolicy] become [Retired]. [Unexplained] becomes [Compromised], since nobody
// can say that the key is safe. Any other value is returned as it is.
func (r Reason) ForCatalog() Reason {
	switch r {
	case Rotated, Deprecated, ByPolicy:
		return Retired
	case Unexplained:
		return Compromised
	}
	return r
}

// ForStore returns the reason that a trust store or a revocation list stores for r.
// [Retired] becomes [Deprecated]. [Lost] becomes [Unexplained], since whatever is
// lost may be found. Any other value is returned as it is.
func (r Reason) ForStore() Reason {
	switch r {
	case Retired:
		return Deprecated
	case Lost:
		return Unexplained
	}
	return r
}

// fitsCatalog reports whether a catalog may hold r as it is spelled.
func (r Reason) fitsCatalog() bool {
	return r == Compromised || r == Lost || r == Retired
}

// fitsStore reports whether a trust store or a revocation list may hold r as it is spelled.
func (r Reason) fitsStore() bool {
	return r == Compromised || r == Rotated || r == Deprecated || r == ByPolicy || r == Unexplained
}

func normalizeReason(s string) Reason {
	return Reason(strings.ToLower(strings.TrimSpace(s)))
}

func unknownReason(s string) *fault.Error {
	return fault.New(fault.Usage, "unknown-reason", "unknown reason %.80q", s)
}
