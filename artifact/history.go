package artifact

import (
	"cmp"
	"slices"
	"time"

	"github.com/keyturn/keyturn/trust"
)

// ApplyHistory is [ApplyRevocations] for the service keys of a key history, whose pin the
// caller has checked with [trust.History.CheckPin]. It refuses a history that has expired.
//
// A key that the history has revoked fails at every [VerifyOptions.Now]. The history
// itself meets [Policy.RequireRevocations], unless it has an unrevoked key that may sign
// lists for the verifier's scope. Such a list could revoke more, so it is then demanded.
func ApplyHistory(
	history *trust.History, list []byte, opts RevocationOptions,
) (*trust.Store, *RevocationSummary, error) {
	if history == nil {
		return nil, nil, badOption("there is no key history to take the keys from")
	}
	opts.Now = cmp.Or(opts.Now, time.Now())
	if err := history.CheckFresh(opts.Now); err != nil {
		return nil, nil, err
	}
	registered := history.Store()
	store, summary, err := ApplyRevocations(registered, list, opts)
	if err != nil {
		return nil, nil, err
	}
	signsLists := func(a trust.Anchor) bool {
		return a.SignsRevocations() && a.Revocation.Reason == "" && revocationScopeOf(a).overlaps(opts.scope())
	}
	if !slices.ContainsFunc(registered.Anchors(), signsLists) {
		store = store.WithRevocationList(opts.Tenant, opts.Environment)
	}
	return store, summary, nil
}
