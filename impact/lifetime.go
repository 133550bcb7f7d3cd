package impact

import (
	"cmp"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/trust"
)

// A Lifetime is the time in which a key was in use in one place. Its times are what the
// signers claimed.
type Lifetime struct {
	Key   string // the key's id
	Where string // a role in a catalog, a ledger's path, a DNS subject or a grant, in words
	From  time.Time
	Until time.Time // zero if no end is known
	Ended string    // in a catalog, why it ends: "expiry", or the reason for its revocation

	// Leaked marks the key that the report is about.
	Leaked bool
}

// CatalogLifetime returns the lifetime of a key in the catalog that has the given name.
// It does not set Leaked.
func CatalogLifetime(catalogName string, k trust.Key) Lifetime {
	lifetime := Lifetime{
		Key:   k.ID,
		Where: fmt.Sprintf("%s of %s", k.Role, catalogName),
		From:  k.CreatedAt,
	}
	switch {
	case k.Revoked:
		lifetime.Until = cmp.Or(k.RevokedAt, k.CreatedAt)
		lifetime.Ended = cmp.Or(string(k.Reason), "revoked")
	case !k.ExpiresAt.IsZero():
		lifetime.Until = k.ExpiresAt
		lifetime.Ended = "expiry"
	}
	return lifetime
}
