package artifact

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// revocationsJSON is a list before it is signed.
type revocationsJSON struct {
	Version string `json:"schema_version"`
	Type    Kind   `json:"artifact_type"`
	labelJSON
	revocationList
	Hash       jsontext.Value `json:"content_hash,omitzero"`
	Signatures jsontext.Value `json:"signatures,omitzero"`
	Foreign    jsontext.Value `json:",embed"`
}

// SignRevocations returns the list that follows previous, which is nil for the
// first. It holds the entries of previous, those remembered for its scope, and one
// for the Revocation of each anchor in revoked.
//
// The scope is that of opts, else of previous, else of the signer. The signer must
// be a key of store under which [ApplyRevocations] would accept the list. So must
// the signer of previous, except that it may since have expired or been revoked.
// Nothing is remembered until the list is applied.
func SignRevocations(
	ctx context.Context, previous []byte, store *trust.Store, signer key.Signer,
	opts RevocationOptions, revoked ...trust.Anchor,
) ([]byte, error) {
	opts.Now = cmp.Or(opts.Now, time.Now())
	if signer == nil {
		return nil, badOption("there is no key to sign with")
	}
	next := revocationsJSON{Version: revocationsVersion, Type: Revocations, labelJSON: ourLabels}
	next.Scope = opts.scope()
	if previous != nil {
		if err := next.resume(previous, store, opts.Now); err != nil {
			return nil, err
		}
	}
	revoker, err := next.chooseSigner(store, signer.Public(), previous == nil)
	if err != nil {
		return nil, err
	}
	if err := next.extend(store, revoked, opts); err != nil {
		return nil, err
	}
	if err := next.checkSigner(revoker.ID, store, opts); err != nil {
		return nil, err
	}
	return next.sign(ctx, signer, revoker.ID, opts.Now)
}

func (next *revocationsJSON) sign(ctx context.Context, signer key.Signer, kid string, now time.Time) ([]byte, error) {
	data, err := json.Marshal(next, jsontext.WithIndent("  "))
	if err != nil {
		return nil, badOption("the list cannot be written as JSON: %w", err)
	}
	opts := SignOptions{KeyID: kid, Tenant: next.Scope.Tenant, Environment: next.Scope.Environment, Now: now}
	signed, _, err := signDocument(ctx, append(data, '\n'), signer, opts, asRevocations)
	if err != nil {
		return nil, err
	}
	if len(signed) > MaxRevocationsSize {
		return nil, fault.New(fault.Malformed, "too-large",
			"the revocation list would be larger than the limit of %d bytes", MaxRevocationsSize)
	}
	return signed, nil
}

// resume takes over the content of the previous list.
func (next *revocationsJSON) resume(previous []byte, store *trust.Store, now time.Time) error {
	l, d, bad := readRevocations(previous)
	if bad != nil {
		return bad
	}
	r := verifyDocument(previous, store, VerifyOptions{Now: now}, asRevocations)
	vouches := func(o Outcome) bool {
		a, _ := store.Standing(o.KeyID, now)
		return o.Intact && l.Scope.signableBy(a)
	}
	if !slices.ContainsFunc(r.Signatures, vouches) {
		return failure("bad-revocations",
			"the revocation list has no intact signature by a key that may revoke keys for %s", l.Scope).
			WithHint("restore the list, or move it away to start one from the revocations that this machine remembers")
	}
	if !next.Scope.contains(l.Scope) {
		return fault.New(fault.Usage, "revocations-scope",
			"the revocation list is for %s, not %s", l.Scope, next.Scope).
			WithHint("keep one list for each scope, and name it with --revocations FILE")
	}
	var members struct {
		revocationsJSON
		Version jsontext.Value `json:"canonicalization_version"` // which may be a number
	}
	if err := json.Unmarshal(d.text, &members); err != nil {
		return failure("bad-revocations", "the revocation list cannot be read: %w", err)
	}
	next.revocationList = *l
	next.ID = ""
	next.Foreign = members.Foreign
	return nil
}

// chooseSigner finds the anchor that lets public sign, whose scope a first list
// takes where it has none of its own.
func (next *revocationsJSON) chooseSigner(store *trust.Store, public *key.PublicKey, first bool) (trust.Anchor, error) {
	for _, a := range store.Anchors() {
		scope := next.Scope
		if first {
			scope.Tenant = cmp.Or(scope.Tenant, a.Tenant)
			scope.Environment = cmp.Or(scope.Environment, a.Environment)
		}
		if a.ID != "" && a.Public.Equal(public) && scope.signableBy(a) {
			next.Scope = scope
			return a, nil
		}
	}
	return trust.Anchor{}, signerLacksRight(store, public, next.Scope)
}

// signerLacksRight returns an error whose hint gives public the right to sign lists.
func signerLacksRight(store *trust.Store, public *key.PublicKey, scope revocationScope) error {
	purposes := []string{trust.SignsRevocations}
	for _, a := range store.Anchors() {
		if a.Public.Equal(public) { // --purpose replaces the list, so the hint repeats it
			purposes = append(purposes, a.Purposes...)
		}
	}
	slices.Sort(purposes)
	return fault.New(fault.Usage, "revocations-signer",
		"the trust store does not let %s revoke keys for %s", public.ID(), scope).
		WithHint("give it that right in every verifier's store: keyturn trust add %s --purpose %s --trust FILE",
			public.ID(), text.ShellWord(strings.Join(slices.Compact(purposes), ",")))
}

// extend adds what is remembered and what is new, and dates the list after all
// that it follows, bar any of the future.
func (next *revocationsJSON) extend(store *trust.Store, revoked []trust.Anchor, opts RevocationOptions) error {
	earlier, err := recallRevocations(store.Anchors(), opts.MemoryDir)
	if err != nil {
		return err
	}
	created := opts.Now.UTC().Truncate(time.Second)
	var entries []revocationEntry
	for _, l := range append([]revocationList{next.revocationList}, earlier...) {
		if l.Scope != next.Scope {
			continue
		}
		entries = append(entries, l.Entries...)
		if !l.isFromFuture(opts.Now) && !l.CreatedAt.Before(created) {
			created = l.CreatedAt.UTC().Add(time.Millisecond)
		}
	}
	for _, a := range revoked {
		if err := a.Revocation.Validate(); err != nil {
			return err
		}
		if !next.Scope.overlaps(revocationScopeOf(a)) {
			return fault.New(fault.Usage, "revocations-scope",
				"the revocation list is for %s, and %.100q is bound to %s", next.Scope, a.ID, revocationScopeOf(a)).
				WithHint("keep one list for each scope, and name it with --revocations FILE")
		}
		entries = append(entries, revocationEntry{
			KeyID:       cmp.Or(a.ID, a.Public.ID()),
			Revocation:  a.Revocation,
			Thumbprints: a.Thumbprints(),
		})
	}
	next.CreatedAt = created
	next.Entries = mergeRevocations(entries)
	return nil
}

// checkSigner refuses a list that its signer's standing would fail.
func (next *revocationsJSON) checkSigner(kid string, store *trust.Store, opts RevocationOptions) error {
	opts.Tenant = next.Scope.Tenant
	opts.Environment = next.Scope.Environment
	store, _, err := ApplyRevocations(store, nil, opts)
	if err != nil {
		return err
	}
	anchors := store.Anchors()
	next.apply(anchors)
	store, err = trust.NewStore(anchors...)
	if err != nil {
		return err
	}
	if _, standing := store.Standing(kid, opts.Now); standing != trust.OK {
		return fault.New(fault.Usage, "revocations-signer",
			"no verifier would accept the list, since its signer %.100q would be %s", kid, standing).
			WithHint("sign with another key that has the purpose %s", trust.SignsRevocations)
	}
	return nil
}
