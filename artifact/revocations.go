package artifact

import (
	"cmp"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// revocationSkew is how far ahead of the verifier's clock a list may be dated.
const revocationSkew = 10 * time.Minute

// RevocationOptions are the circumstances in which a revocation list is used.
type RevocationOptions struct {
	Now time.Time // the present if zero

	// Tenant and Environment are the verifier's or, in signing, the list's.
	Tenant, Environment string

	// MemoryDir keeps the newest list accepted for each signing key and scope. If
	// it is empty, nothing stops a list from being rolled back or withheld.
	MemoryDir string
}

func (o RevocationOptions) scope() revocationScope {
	return revocationScope{Tenant: o.Tenant, Environment: o.Environment}
}

// A RevocationSummary describes a list that was accepted.
type RevocationSummary struct {
	ID          string    `json:"id"`
	CreatedAt   time.Time `json:"created_at"`
	Tenant      string    `json:"tenant,omitzero"`
	Environment string    `json:"environment,omitzero"`
	Entries     int       `json:"entries"`

	// Complete reports that the list's scope takes in all that the verifier could
	// accept. Only such a list meets [Policy.RequireRevocations].
	Complete bool `json:"complete"`
}

// ApplyRevocations returns the anchors of store, with the revocations of list and
// of the lists remembered from store's keys. If list is nil, so is the summary.
// The store that it returns records the list's scope, for [Policy.RequireRevocations].
//
// The list must be [Valid], and have a signature by a key that has the purpose
// [trust.SignsRevocations] and the list's whole scope, and that no list revokes,
// not even this one. It is then remembered. A refusal is a [fault.Verification]:
//
//	bad-revocations       it is malformed, or does not verify
//	revocations-signer    none of its signers has the right
//	revocations-scope     it is for another tenant or environment
//	revocations-future    it is dated more than ten minutes ahead
//	revocations-rollback  it is older than the remembered list, or drops or weakens an entry
//	revocations-fork      another list has the same date
//
// What is no revocation list at all has the code that [Verify] would give. A
// memory that cannot be read or written is a [fault.Usage], "revocations-memory".
func ApplyRevocations(
	store *trust.Store, list []byte, opts RevocationOptions,
) (*trust.Store, *RevocationSummary, error) {
	opts.Now = cmp.Or(opts.Now, time.Now())
	scope := opts.scope()
	anchors := store.Anchors()
	remembered, err := recallRevocations(anchors, opts.MemoryDir)
	if err != nil {
		return nil, nil, err
	}
	for _, l := range remembered {
		if l.Scope.overlaps(scope) {
			l.apply(anchors)
		}
	}
	if list == nil {
		store, err = trust.NewStore(anchors...)
		return store, nil, err
	}
	l, _, bad := readRevocations(list)
	if bad != nil {
		return nil, nil, bad
	}
	l.apply(anchors)
	store, err = trust.NewStore(anchors...)
	if err != nil {
		return nil, nil, err
	}
	if err := l.accept(list, store, opts); err != nil {
		return nil, nil, err
	}
	store = store.WithRevocationList(l.Scope.Tenant, l.Scope.Environment)
	summary := &RevocationSummary{
		ID:          l.ID,
		CreatedAt:   l.CreatedAt,
		Tenant:      l.Scope.Tenant,
		Environment: l.Scope.Environment,
		Entries:     len(l.Entries),
		Complete:    store.HasRevocationList(opts.Tenant, opts.Environment),
	}
	return store, summary, nil
}

// accept verifies the list, whose text is data, and remembers it.
func (l *revocationList) accept(data []byte, store *trust.Store, opts RevocationOptions) error {
	r := verifyDocument(data, store, VerifyOptions{Now: opts.Now}, asRevocations)
	if r.Status != Valid {
		return listDoesNotVerify(r.Errors)
	}
	signers := l.authorizedSigners(r.Signatures, store, opts.Now)
	if len(signers) == 0 {
		return failure("revocations-signer", "no key that signed the revocation list may revoke keys for %s", l.Scope).
			WithHint("if its signer should have that right, add %s to its purposes in the trust store",
				trust.SignsRevocations)
	}
	if !l.Scope.overlaps(opts.scope()) {
		return failure("revocations-scope", "the revocation list is for %s, and you verify for %s",
			l.Scope, opts.scope()).
			WithHint("name the right list with --revocations FILE")
	}
	if l.isFromFuture(opts.Now) {
		return failure("revocations-future", "the revocation list is dated %s, which is in the future",
			signatureTime(l.CreatedAt)).
			WithHint("check this machine's clock; if it is right, the list's publisher must sign it again, " +
				"with trust renew")
	}
	if opts.MemoryDir == "" {
		return nil
	}
	l.addThumbprints(store)
	for _, signer := range signers {
		if err := l.remember(revocationMemory(opts.MemoryDir, signer), opts.Now); err != nil {
			return err
		}
	}
	return nil
}

// authorizedSigners returns the keys whose signatures pass, and that may sign a list of this scope.
func (l *revocationList) authorizedSigners(outcomes []Outcome, store *trust.Store, now time.Time) []key.Fingerprint {
	var signers []key.Fingerprint
	for _, o := range outcomes {
		anchor, _ := store.Standing(o.KeyID, now)
		if o.Status == trust.OK && l.Scope.signableBy(anchor) {
			signers = append(signers, o.Fingerprint)
		}
	}
	return signers
}

func (l *revocationList) isFromFuture(now time.Time) bool {
	return l.CreatedAt.After(now.Add(revocationSkew))
}

// listDoesNotVerify gives the first two causes of a verdict that is not Valid, as one error.
func listDoesNotVerify(errs []*fault.Error) *fault.Error {
	var causes []string
	for _, e := range errs[:min(len(errs), 2)] {
		causes = append(causes, e.Message)
	}
	line := 0
	if len(errs) > 0 {
		line = errs[0].Line
	} else {
		causes = []string{"it is not signed"}
	}
	return failure("bad-revocations", "the revocation list does not verify: %s", strings.Join(causes, "; ")).
		At("", line).WithHint("get the current list from its publisher, who can sign it again with trust renew")
}

// UnlistedRevocations returns the keys in a list's scope that store revokes and the
// list does not. Other verifiers learn nothing of those revocations. The list must be
// one that [ApplyRevocations] would accept, were none of the store's keys revoked.
func UnlistedRevocations(store *trust.Store, list []byte) ([]trust.Anchor, error) {
	anchors := store.Anchors()
	for i := range anchors {
		anchors[i].Revocation = trust.Revocation{}
	}
	unrevoked, err := trust.NewStore(anchors...)
	if err != nil {
		return nil, err
	}
	revokedByList, summary, err := ApplyRevocations(unrevoked, list, RevocationOptions{})
	if err != nil {
		return nil, err
	}
	var scope revocationScope
	if summary != nil {
		scope = revocationScope{Tenant: summary.Tenant, Environment: summary.Environment}
	}
	listed := revokedByList.Anchors()
	var unlisted []trust.Anchor
	for i, a := range store.Anchors() {
		if a.Revocation.Reason != "" && listed[i].Revocation.Reason == "" && scope.overlaps(revocationScopeOf(a)) {
			unlisted = append(unlisted, a)
		}
	}
	return unlisted, nil
}
