package trust

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/spelling"
)

// SignsRevocations is the purpose that lets a key sign revocation lists.
const SignsRevocations = "revocations"

// otherUses are the purposes that name something other than artifacts. One may be
// narrowed after a colon, as in "ledger:audit".
var otherUses = []string{SignsRevocations, "ledger", "request"}

func isOtherUse(purpose string) bool {
	use, _, _ := strings.Cut(purpose, ":")
	return slices.Contains(otherUses, use)
}

// SignsArtifacts reports whether the key's purposes let it sign an Exchange or a
// pack. A key that lists none may. So may one with any purpose, such as
// "publisher", other than "revocations", "ledger" and "request".
func (a Anchor) SignsArtifacts() bool {
	if len(a.Purposes) == 0 {
		return true
	}
	return slices.ContainsFunc(a.Purposes, func(purpose string) bool { return !isOtherUse(purpose) })
}

// SignsRevocations reports whether the key has the purpose [SignsRevocations].
func (a Anchor) SignsRevocations() bool {
	return slices.Contains(a.Purposes, SignsRevocations)
}

// misspeltUse returns the one of otherUses that purpose looks like a misspelling of, or "".
func misspeltUse(purpose string) string {
	if isOtherUse(purpose) {
		return ""
	}
	written, _, _ := strings.Cut(purpose, ":")
	if folded := spelling.Fold(written); folded == "revoke" || folded == "revoker" {
		return SignsRevocations
	}
	for _, use := range otherUses {
		if spelling.Resembles(written, use) {
			return use
		}
	}
	return ""
}
