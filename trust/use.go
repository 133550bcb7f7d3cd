package trust

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A Use is something that a [ServiceKey] is good for: one of the constants, "ledger:NAME"
// for one ledger, or "artifact:PURPOSE" for artifacts whose policy demands that purpose.
type Use string

// The uses that need no name.
const (
	ArtifactUse    Use = "artifact"    // signing Exchanges and packs
	RevocationsUse Use = "revocations" // signing revocation lists
	RequestUse     Use = "request"     // issuing Permits, as a custodian's root
)

// LedgerUse returns the use of signing the ledger with that name.
func LedgerUse(name string) Use { return Use(signsLedgers + ":" + name) }

// ParseUse reads a use as a person types it. The error code is "bad-use".
func ParseUse(s string) (Use, error) {
	kind, name, named := strings.Cut(strings.TrimSpace(s), ":")
	use := Use(strings.ToLower(kind))
	if named {
		use += Use(":" + name)
	}
	if !use.isValid() {
		return "", fault.New(fault.Usage, "bad-use", "%.200q is not a use", s).
			WithHint("the uses are ledger:NAME, artifact, artifact:PURPOSE, revocations and request; " +
				"a name has letters, digits, dots, hyphens and underscores")
	}
	return use, nil
}

// Ledger returns the name of the ledger that u is for, if it is for one.
func (u Use) Ledger() (name string, ok bool) { return strings.CutPrefix(string(u), signsLedgers+":") }

func (u Use) isValid() bool {
	if name, ok := u.Ledger(); ok {
		return isUseName(name)
	}
	if purpose, ok := strings.CutPrefix(string(u), string(ArtifactUse)+":"); ok {
		// In a trust store, such a purpose would let the key sign something else.
		return isUseName(purpose) && !isOtherUse(purpose)
	}
	return slices.Contains([]Use{ArtifactUse, RevocationsUse, RequestUse}, u)
}

func isUseName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
	return name != "" && len(name) <= maxName && strings.Trim(name, allowed) == ""
}

// purpose returns how a trust store spells the use.
func (u Use) purpose() string { return strings.TrimPrefix(string(u), string(ArtifactUse)+":") }
