package artifact

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/servicehistory"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// verifyPinned signs an Exchange, and returns the first reason why the history refuses it.
func verifyPinned(t *testing.T, h servicehistory.History, list []byte, signer key.Signer, opts VerifyOptions) string {
	t.Helper()
	doc := []byte(`{"artifact_type": "exchange", "exchange": {}}`)
	signed, _, err := Sign(t.Context(), doc, signer, SignOptions{Tenant: opts.Tenant, Now: vectorNow})
	if err != nil {
		t.Fatal(err)
	}
	store, _, err := ApplyHistory(h.History, list, RevocationOptions{Tenant: opts.Tenant})
	if err != nil {
		return signCode(err)
	}
	return verifyReason(Verify(signed, store, opts))
}

func TestEachUseAgainstArtifactsAndLists(t *testing.T) {
	start := servicehistory.New(t)
	signer := vectorKey("signer")
	publisher := vectorKey("publisher")
	lenient := vectorMust(trust.NewStore(
		trust.Anchor{ID: signer.Public().ID(), Public: signer.Public(), Purposes: []string{trust.SignsRevocations}}))
	list := vectorMust(SignRevocations(t.Context(), nil, lenient, signer, RevocationOptions{}))
	demanding := VerifyOptions{Policy: &Policy{Purposes: []string{"publisher"}}}

	for use, want := range map[trust.Use][3]string{
		"artifact":           {"", "purpose-missing", "revocations-signer"},
		"artifact:publisher": {"", "", "revocations-signer"},
		"artifact:reviewer":  {"", "purpose-missing", "revocations-signer"},
		"revocations":        {"wrong-purpose", "wrong-purpose", ""},
		"request":            {"wrong-purpose", "wrong-purpose", "revocations-signer"},
		"ledger:publisher":   {"wrong-purpose", "wrong-purpose", "revocations-signer"},
		"ledger:revocations": {"wrong-purpose", "wrong-purpose", "revocations-signer"},
	} {
		h := start.Add(signer, use).Add(publisher, trust.ArtifactUse)
		got := [3]string{
			verifyPinned(t, h, nil, signer, VerifyOptions{}),
			verifyPinned(t, h, nil, signer, demanding),
			verifyPinned(t, h, list, publisher, VerifyOptions{}),
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", use, got, want)
		}
	}
	if got := verifyPinned(t, start, nil, start.Maintainer, VerifyOptions{}); got != "unknown-key" {
		t.Errorf("a catalog's key: %q", got)
	}
}

func TestAHistorysLimitsHold(t *testing.T) {
	signer := vectorKey("signer")
	entry := trust.NewServiceKey(signer.Public(), trust.ArtifactUse)
	entry.Tenant = "acme"
	entry.NotBefore = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	entry.ExpiresAt = entry.NotBefore.AddDate(2, 0, 0)
	within := entry.NotBefore.AddDate(1, 0, 0)
	h := servicehistory.New(t).AddEntry(signer, entry)
	for _, c := range []struct {
		history      servicehistory.History
		now          time.Time
		tenant, want string
	}{
		{h, within, "acme", ""},
		{h, within, "other", "wrong-tenant"},
		{h, entry.NotBefore.Add(-time.Second), "acme", "not-yet-valid"},
		{h, entry.ExpiresAt, "acme", "expired"},
		{h.Revoke(signer, trust.Retired, entry.ExpiresAt), within, "acme", "revoked"},
		{h.Revoke(signer, trust.Lost, time.Now().AddDate(1, 0, 0)), within, "acme", "revoked"},
		{h.Revoke(signer, trust.Compromised, time.Now()), within, "acme", "revoked"},
		{h.Expire(time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)), within, "acme", "history-expired"},
	} {
		if got := verifyPinned(t, c.history, nil, signer, VerifyOptions{Now: c.now, Tenant: c.tenant}); got != c.want {
			t.Errorf("at %s for %s: got %q, want %q", c.now, c.tenant, got, c.want)
		}
	}
}

func TestAListIsDemandedOnlyIfOneCanBeSigned(t *testing.T) {
	signer := vectorKey("signer")
	revoker := vectorKey("revoker")
	alone := servicehistory.New(t).Add(signer, trust.ArtifactUse)
	h := alone.Add(revoker, trust.RevocationsUse)
	dismissed := h.Revoke(revoker, trust.Retired, time.Now())
	revoked := h.Store().Anchors()[0]
	revoked.Revocation = trust.Revocation{Reason: trust.Compromised, RevokedAt: vectorNow}
	empty := vectorMust(SignRevocations(t.Context(), nil, h.Store(), revoker, RevocationOptions{}))
	revoking := vectorMust(SignRevocations(t.Context(), nil, h.Store(), revoker, RevocationOptions{}, revoked))
	for i, c := range []struct {
		history servicehistory.History
		list    []byte
		want    string
	}{
		{alone, nil, ""},
		{h, nil, "revocations-missing"},
		{h, empty, ""},
		{h, revoking, "revoked"},
		{dismissed, nil, ""},
		{dismissed, empty, "bad-revocations"},
	} {
		opts := VerifyOptions{Policy: &Policy{RequireRevocations: true}}
		if got := verifyPinned(t, c.history, c.list, signer, opts); got != c.want {
			t.Errorf("case %d: got %q, want %q", i, got, c.want)
		}
	}
}
