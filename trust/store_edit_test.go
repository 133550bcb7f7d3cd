package trust_test

import (
	"fmt"
	"log"
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func ExampleStore_Add() {
	holder, err := key.Generate(key.Ed25519)
	if err != nil {
		log.Fatal(err)
	}
	offered := trust.Anchor{ID: "release", Public: holder.Public(), Purposes: []string{trust.SignsRevocations}}

	var store *trust.Store // empty
	added, err := store.Add(offered, trust.AddOptions{Purposes: []string{"publisher"}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(added.Kind, added.Anchor.Purposes)

	revoked, err := added.Store.Revoke(added.Anchor, trust.Revocation{Reason: trust.Compromised, RevokedAt: time.Now()})
	if err != nil {
		log.Fatal(err)
	}
	_, standing := revoked.Store.Standing("release", time.Now())
	fmt.Println(standing)
	// Output:
	// added [publisher]
	// revoked
}

var editTime = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)

func offeredAnchor(t *testing.T, kid string) trust.Anchor {
	t.Helper()
	holder, err := key.Generate(key.Ed25519)
	if err != nil {
		t.Fatal(err)
	}
	return trust.Anchor{ID: kid, Public: holder.Public()}
}

// editSummary gives an edit's kind or its error's code, and then the codes of its warnings.
func editSummary(edit trust.StoreEdit, err error) []string {
	summary := []string{string(edit.Kind)}
	if err != nil {
		summary[0] = "error " + fault.From(err, 0, "").Code
	}
	for _, w := range edit.Warnings {
		summary = append(summary, w.Code)
	}
	return summary
}

func TestStoreAdd(t *testing.T) {
	known := offeredAnchor(t, "known")
	fresh := offeredAnchor(t, "fresh")
	store, err := trust.NewStore(known)
	if err != nil {
		t.Fatal(err)
	}
	revoked := func(a trust.Anchor) trust.Anchor {
		a.Revocation = trust.Revocation{Reason: trust.Compromised, RevokedAt: editTime}
		return a
	}
	limited := trust.Anchor{ID: "renamed", Public: known.Public, Tenant: "acme", Purposes: []string{"revocations"}}
	for name, c := range map[string]struct {
		offered trust.Anchor
		opts    trust.AddOptions
		want    []string
	}{
		"new":             {fresh, trust.AddOptions{}, []string{"added"}},
		"again":           {known, trust.AddOptions{}, []string{"unchanged"}},
		"new terms":       {known, trust.AddOptions{Tenant: "acme"}, []string{"updated"}},
		"offered terms":   {limited, trust.AddOptions{}, []string{"unchanged", "limits-ignored"}},
		"second kid":      {limited, trust.AddOptions{ID: "second"}, []string{"added", "key-repeated"}},
		"another's kid":   {fresh, trust.AddOptions{ID: "known"}, []string{"error kid-taken"}},
		"new and revoked": {revoked(fresh), trust.AddOptions{}, []string{"error revoked"}},
		"kept as revoked": {revoked(fresh), trust.AddOptions{KeepRevoked: true}, []string{"revoked"}},
		"since revoked":   {revoked(known), trust.AddOptions{}, []string{"revoked"}},
		"empty window":    {fresh, trust.AddOptions{NotBefore: &editTime, NotAfter: &editTime}, []string{"error usage"}},
		"no key":          {trust.Anchor{ID: "none"}, trust.AddOptions{}, []string{"error bad-trust-store"}},
	} {
		edit, err := store.Add(c.offered, c.opts)
		if got := editSummary(edit, err); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
		if slices.ContainsFunc(edit.Store.Anchors(), trust.Anchor.SignsRevocations) {
			t.Errorf("%s: a key gave itself a purpose", name)
		}
	}
}

func TestStoreRetireAndRevoke(t *testing.T) {
	first := offeredAnchor(t, "first")
	store, err := trust.NewStore(first, trust.Anchor{ID: "second", Public: first.Public})
	if err != nil {
		t.Fatal(err)
	}
	expect := func(got []string, want ...string) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	retired, err := store.Retire(first, editTime)
	expect(editSummary(retired, err), "updated", "still-trusted")
	expect(editSummary(retired.Store.Retire(first, editTime.Add(time.Hour))), "unchanged")
	expect(editSummary(retired.Store.Retire(first, time.Time{})), "error bad-time")
	expect(editSummary(store.Retire(offeredAnchor(t, "first"), editTime)), "error unknown-key")
	expect(editSummary(store.Revoke(first, trust.Revocation{})), "error bad-revocation")

	stolen, err := store.Revoke(first, trust.Revocation{Reason: trust.Compromised, RevokedAt: editTime})
	expect(editSummary(stolen, err), "revoked")
	weakened, err := stolen.Store.Revoke(first, trust.Revocation{Reason: trust.Rotated, RevokedAt: editTime})
	if err != nil || weakened.Anchor.Revocation.Reason != trust.Compromised {
		t.Errorf("the revocation became %s, %v", weakened.Anchor.Revocation, err)
	}
}
