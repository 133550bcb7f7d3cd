package keybook

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Entry returns the entry that registers a key kept in the given kind of backend.
func Entry(pub *key.PublicKey, role trust.Role, backend string, created time.Time) trust.Key {
	k := trust.NewKey(pub, role)
	k.Backend = backend
	k.CreatedAt = created.UTC().Truncate(time.Second)
	return k
}

// Revoked returns k as revoked. An earlier revocation keeps its time.
func Revoked(k trust.Key, reason trust.Reason, now time.Time) trust.Key {
	if !k.Revoked {
		k.RevokedAt = now
	}
	k.Revoked = true
	k.Reason = reason
	return k
}

// DefaultAlgorithm returns ML-DSA-65 if the policy accepts it, and otherwise the
// strongest algorithm that it does.
func DefaultAlgorithm(policy *trust.Policy) key.Algorithm {
	if accepted := policy.Algorithms(); !slices.Contains(accepted, key.MLDSA65) {
		return slices.Max(accepted)
	}
	return key.MLDSA65
}

// CheckAlgorithm refuses an algorithm whose keys would never count.
func CheckAlgorithm(policy *trust.Policy, alg key.Algorithm) error {
	if slices.Contains(policy.Algorithms(), alg) {
		return nil
	}
	return fault.New(fault.Usage, string(trust.AlgorithmRefused),
		"the catalog does not accept %s keys; it takes %v", alg, policy.Algorithms()).
		WithHint("catalogs are signed with ML-DSA alone; leave out --algorithm")
}
