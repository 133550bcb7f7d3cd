package trust_test

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func TestDiffShowsEveryFieldOfAKey(t *testing.T) {
	old := trust.NewKey(pool()[0].Public(), maintainer)
	old.Public, old.Revoked = nil, true
	edits := map[string]struct {
		edit  func(*trust.Key)
		kind  trust.ChangeKind
		shown string
	}{
		"ID":          {func(k *trust.Key) { k.ID = "alice" }, trust.KeyAdded, "alice"},
		"Role":        {func(k *trust.Key) { k.Role = editor }, trust.KeyChanged, "-> editor"},
		"Algorithm":   {func(k *trust.Key) { k.Algorithm = key.MLDSA87 }, trust.KeyReplaced, "ML-DSA-87"},
		"Fingerprint": {func(k *trust.Key) { k.Fingerprint = "abcd" }, trust.KeyReplaced, "-> abcd"},
		"Public":      {func(k *trust.Key) { k.Public = pool()[0].Public() }, trust.KeyChanged, old.Fingerprint},
		"Backend":     {func(k *trust.Key) { k.Backend = "vault" }, trust.KeyChanged, "vault"},
		"CreatedAt":   {func(k *trust.Key) { k.CreatedAt = now }, trust.KeyChanged, "created 2026"},
		"ExpiresAt":   {func(k *trust.Key) { k.ExpiresAt = now }, trust.KeyChanged, "expires 2026"},
		"Revoked":     {func(k *trust.Key) { k.Revoked = false }, trust.RevocationUndone, "undo"},
		"RevokedAt":   {func(k *trust.Key) { k.RevokedAt = now }, trust.KeyChanged, "revoked at 2026"},
		"Reason":      {func(k *trust.Key) { k.Reason = trust.Lost }, trust.KeyChanged, "lost"},
		"Replaces":    {func(k *trust.Key) { k.Replaces = "bob" }, trust.KeyChanged, "replaces bob"},
		"Holder":      {func(k *trust.Key) { k.Holder = "Ops" }, trust.KeyChanged, `holder "Ops"`},
	}
	for field := range reflect.TypeFor[trust.Key]().Fields() {
		tc, ok := edits[field.Name]
		if !ok {
			t.Fatalf("no case changes %s", field.Name)
		}
		k := old
		tc.edit(&k)
		if got := trust.Diff(policyOf(nil, old), policyOf(nil, k)); got == nil || got[0].Kind != tc.kind || !strings.Contains(got[0].Text, tc.shown) {
			t.Errorf("%s: got %v", field.Name, got)
		}
	}
}

func TestDiffNamesAWeakenedRule(t *testing.T) {
	one, two := rule(oneMaintainer), rule(twoMaintainers)
	for _, tc := range []struct {
		before, after trust.Rules
		kind          trust.ChangeKind
		shown         string
	}{
		{trust.Rules{"rfc": one}, trust.Rules{"rfc": two}, trust.RuleChanged, "-> 2 of"},
		{trust.Rules{"rfc": two}, trust.Rules{"rfc": one}, trust.RuleWeakened, "-> 1 of"},
		{trust.Rules{"key-history": two}, nil, trust.RuleWeakened, "no rule of its own"},
		{trust.Rules{"default": two}, trust.Rules{"default": two, "file": one}, trust.RuleWeakened, "rule file"},
		{nil, trust.Rules{"design-spec": one}, trust.RuleWeakened, "role:editor"},
		{nil, trust.Rules{"*": one}, trust.RuleWeakened, "with it design-spec:"},
		{nil, trust.Rules{"d*/wire": one}, trust.RuleWeakened, "with it design-spec/wire:"},
		{trust.Rules{"rfc/core-*": two}, trust.Rules{"rfc/core-*": two, "rfc": one}, trust.RuleWeakened, "with it rfc/core-*:"},
	} {
		if got := trust.Diff(policyOf(tc.before), policyOf(tc.after)); len(got) != 1 || got[0].Kind != tc.kind || !strings.Contains(got[0].Text, tc.shown) {
			t.Errorf("from %v to %v: got %v", tc.before, tc.after, got)
		}
	}
}

func TestReview(t *testing.T) {
	a, b, x := pool()[0], pool()[1], pool()[2]
	base := newChain(twoMaintainers).keys(added(a, maintainer), added(b, maintainer)).signedBy(a, b)
	next := base.keys(added(x, editor))
	next.next.Catalog, next.next.Algorithms, next.next.ExpiresAt = "other", []string{"ML-DSA-44"}, "2030-01-01T00:00:00Z"
	h := base.history()
	review := must(h.Review(next.signedBy(a).last()))
	var kinds []trust.ChangeKind
	for _, c := range review.Changes {
		kinds = append(kinds, c.Kind)
	}
	if !slices.Equal(kinds, []trust.ChangeKind{trust.CatalogNamed, trust.KeyAdded, trust.AlgorithmsChanged, trust.ExpiryChanged}) ||
		review.Complete || !slices.Equal(review.Signed, []string{a.Public().ID()}) ||
		!slices.Equal(review.Waiting, []string{x.Public().ID(), b.Public().ID()}) ||
		review.Lacks != "1 more catalog-maintainer signature and the signature of the new key "+x.Public().ID() {
		t.Errorf("got %+v", review)
	}
	if _, granted := h.Policy().Key(x.Public().ID()); granted {
		t.Error("reviewing a record changed the history")
	}
}

func TestProposeRefusesWhatCannotBeApproved(t *testing.T) {
	h := rotations(key.MLDSA44, 1).history()
	_, err := h.Propose(policyOf(nil, trust.NewKey(pool()[1].Public(), maintainer)), time.Time{}, now)
	wantCode(t, err, "key-removed")
	_, err = h.Propose(policyOf(trust.Rules{"key-history": rule(twoMaintainers)}, h.Policy().Keys()...), time.Time{}, now)
	wantCode(t, err, "quorum-unreachable")
}

func TestKeyKeepsItsIDWhenItsCustodyMoves(t *testing.T) {
	h := rotations(key.MLDSA44, 1).history()
	p, k := h.Policy(), h.Policy().Keys()[0]
	k.Backend = "vault"
	wantCode(t, p.Update(k), "")
	r := must(h.Propose(p, time.Time{}, now))
	wantCode(t, r.Sign(t.Context(), pool()[0]), "")
	if v := must(h.Extend(r)).Policy().Check(rule(oneMaintainer), []trust.Signature{signature(pool()[0])}, now); !v.Met {
		t.Errorf("got %+v", v)
	}
}

// A drifted signer signs with another key than it names, as a backend does
// after a rotation of its own.
type drifted struct{ key.Signer }

func (drifted) Sign(ctx context.Context, message []byte) ([]byte, error) {
	return pool()[1].Sign(ctx, message)
}

func TestSignChecksTheBackend(t *testing.T) {
	base := rotations(key.MLDSA44, 1)
	r := base.signedBy().last()
	wantCode(t, r.Sign(t.Context(), drifted{pool()[0]}), "bad-signature")
	if review := must(base.history().Review(r)); review.Signed != nil {
		t.Errorf("it was kept: %v", review.Signed)
	}
}
