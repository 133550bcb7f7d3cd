package trust

import (
	"cmp"
	"slices"
)

// A listScope is the tenant and environment of a revocation list; "" stands for all.
type listScope struct {
	tenant, environment string
}

// WithRevocationList returns a copy of s which records that a signed revocation
// list for this tenant and environment has been applied to it; "" stands for all.
// It revokes nothing itself: artifact.ApplyRevocations does that, and calls it.
// [Store.With] drops the record, since the list was not applied to the new key.
func (s *Store) WithRevocationList(tenant, environment string) *Store {
	var next Store
	if s != nil {
		next = *s
	}
	next.lists = append(slices.Clip(next.lists), listScope{tenant: tenant, environment: environment})
	return &next
}

// HasRevocationList reports whether a revocation list has been applied for all
// that a verifier of this tenant and environment could accept from the store's keys.
func (s *Store) HasRevocationList(tenant, environment string) bool {
	if s == nil || len(s.lists) == 0 {
		return false
	}
	for _, e := range s.entries {
		// reach is what the verifier could accept from this key.
		reach := listScope{tenant: cmp.Or(tenant, e.Tenant), environment: cmp.Or(environment, e.Environment)}
		usable := listScope{tenant: e.Tenant, environment: e.Environment}.contains(reach)
		covered := slices.ContainsFunc(s.lists, func(list listScope) bool { return list.contains(reach) })
		if usable && !covered {
			return false
		}
	}
	return true
}

func (s listScope) contains(inner listScope) bool {
	return (s.tenant == "" || s.tenant == inner.tenant) && (s.environment == "" || s.environment == inner.environment)
}
