package trust

import (
	"cmp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/spelling"
)

// SignsRevocations is the purpose that lets a key sign revocation lists.
const SignsRevocations = "revocations"

// signsLedgers is the purpose that lets a key sign ledgers.
const signsLedgers = "ledger"

// otherUses are the purposes that name something other than artifacts. One may be
// narrowed after a colon, as in "ledger:audit".
var otherUses = []string{SignsRevocations, signsLedgers, "request"}

// nonLedgerUses are the purposes that plainly say that a key is not meant for ledgers.
var nonLedgerUses = []string{SignsRevocations, "request", "publisher", "artifact"}

// useOf returns a purpose without what narrows it.
func useOf(purpose string) string {
	use, _, _ := strings.Cut(purpose, ":")
	return use
}

func isOtherUse(purpose string) bool { return slices.Contains(otherUses, useOf(purpose)) }

func isLedgerUse(purpose string) bool { return useOf(purpose) == signsLedgers }

// SignsLedgers reports whether the key's purposes let it sign ledgers and their tree
// heads. A key that lists none may. So may one with "ledger" or "ledger:NAME". A ledger
// does not carry a name, so NAME is only a note for people.
func (a Anchor) SignsLedgers() bool {
	return len(a.Purposes) == 0 || slices.ContainsFunc(a.Purposes, isLedgerUse)
}

// HasOnlyFreeFormPurposes reports whether the key lists purposes, such as "audit", that
// do not say whether it is meant for ledgers. That rules out "ledger", and also "publisher",
// "artifact", "revocations", "request" and what looks like a slip for one of those four.
func (a Anchor) HasOnlyFreeFormPurposes() bool {
	if a.SignsLedgers() {
		return false
	}
	for _, purpose := range a.Purposes {
		use := cmp.Or(misspeltUse(purpose), useOf(purpose))
		isMeant := func(known string) bool { return use == known || spelling.Resembles(use, known) }
		if slices.ContainsFunc(nonLedgerUses, isMeant) {
			return false
		}
	}
	return true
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
	written := useOf(purpose)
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
