package artifact

import (
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

func TestOnlyAKeyForArtifactsSignsOne(t *testing.T) {
	signed := vectorSign(vectorExchange, "k", SignOptions{})
	for purposes, want := range map[string]string{
		"":                    "",
		"publisher":           "",
		"revocations auditor": "",
		"revocations":         "wrong-purpose",
		"ledger":              "wrong-purpose",
		"ledger:audit":        "wrong-purpose",
		"revocations ledger":  "wrong-purpose",
	} {
		r := verifyText(signed, VerifyOptions{}, revocationAnchor("k", "", strings.Fields(purposes)...))
		if verifyReason(r) != want || (r.Status == Valid) != (want == "") {
			t.Errorf("purposes %q: got %s %v, want %q", purposes, r.Status, r.Errors, want)
		}
	}
}

func TestVerifyEnforcesRequireRevocations(t *testing.T) {
	v := newRevocationVerifier(t)
	signed := []byte(vectorSign(vectorExchange, "a", SignOptions{Tenant: "acme"}))
	apply := func(list []byte) *trust.Store {
		store, _, err := ApplyRevocations(v.store, list, RevocationOptions{Now: v.opts.Now})
		if err != nil {
			t.Fatal(err)
		}
		return store
	}
	forAll, forAcme := apply(v.list("root", "", "2026-05-01")), apply(v.list("root", "acme", "2026-05-01"))
	for name, c := range map[string]struct {
		store        *trust.Store
		tenant, want string
	}{
		"nothing applied":        {v.store, "", "revocations-missing"},
		"no list":                {apply(nil), "", "revocations-missing"},
		"a list for all":         {forAll, "", ""},
		"a list for this tenant": {forAcme, "acme", ""},
		"a narrower list":        {forAcme, "", "revocations-missing"},
		"a key added since":      {vectorMust(forAll.With(revocationAnchor("late", ""))), "", "revocations-missing"},
	} {
		r := Verify(signed, c.store, VerifyOptions{Policy: &Policy{RequireRevocations: true, Tenant: c.tenant}})
		if verifyReason(r) != c.want || (r.Status == Valid) != (c.want == "") {
			t.Errorf("%s: got %s %v, want %q", name, r.Status, r.Errors, c.want)
		}
	}
}

func TestAnExchangeDoesNotPassForAPack(t *testing.T) {
	r := verifyText(vectorSign(vectorExchange, "k", SignOptions{}), VerifyOptions{Kind: Pack}, revocationAnchor("k", ""))
	if r.Status != Invalid || verifyReason(r) != "wrong-kind" {
		t.Error(r.Status, r.Errors)
	}
}

func TestTimesAreISO8601(t *testing.T) {
	signed := vectorSign(vectorExchange, "k", SignOptions{})
	created := string(vectorLastSignature(signed).Get("created").Raw())
	v := newRevocationVerifier(t)
	for when, good := range map[string]bool{
		"2026-05-01T09:00:00.5+02:00": true,
		"2026-05-01T09:00:00,5Z":      true,
		"2026-05-01T09:00:00+0000":    true,
		"20260501T090000Z":            true,
		"2026-05-01T9:00:00Z":         false,
		"2026-05-01T09:00:00+24:00":   false,
		"2026-05-01T09:00:00+01:60":   false,
	} {
		r := verifyText(vectorEdit(signed, created, `"`+when+`"`), VerifyOptions{}, revocationAnchor("k", ""))
		if (r.Status == Valid) != good {
			t.Errorf("created %s: got %s %v", when, r.Status, r.Errors)
		}
		for _, date := range []string{"2026-05-01T00:00:00Z", "2026-05-02T00:00:00Z"} { // an entry's, and the list's
			list := strings.Replace(string(v.list("root", "", "2026-05-02", "a")), date, when, 1)
			if _, _, bad := readRevocations([]byte(list)); (bad == nil) != good {
				t.Errorf("a list with %s for %s: %v", when, date, bad)
			}
		}
	}
}

func TestSignRefusesWhatTheStoreWouldNotAccept(t *testing.T) {
	revoked := trust.Revocation{Reason: trust.Compromised, RevokedAt: vectorNow}
	tomorrow := vectorNow.Add(24 * time.Hour)
	for want, a := range map[string]trust.Anchor{
		"":              {ID: "k"},
		"unknown-key":   {ID: "other"},
		"revoked":       {ID: "k", Revocation: revoked},
		"expired":       {ID: "k", NotAfter: vectorNow},
		"not-yet-valid": {ID: "k", NotBefore: tomorrow},
		"wrong-purpose": {ID: "k", Purposes: []string{trust.SignsRevocations}},
		"wrong-tenant":  {ID: "k", Tenant: "acme"},
	} {
		a.Public = vectorKey("k").Public()
		opts := SignOptions{KeyID: "k", Now: vectorNow, Trust: vectorMust(trust.NewStore(a))}
		if _, _, err := Sign(t.Context(), []byte(vectorExchange), vectorKey("k"), opts); signCode(err) != want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPolicyWarnsOfWhatDemandsNothing(t *testing.T) {
	for policy, want := range map[string]int{
		`{}`:                           1,
		`{"require_signature":false}`:  1,
		`{"min_keys":1,"purposes":[]}`: 1,
		`{"purposes":["publisher"]}`:   0,
		`{"tenant":"acme"}`:            0,
	} {
		if got := vectorMust(ParsePolicy([]byte(policy))).Warnings(); len(got) != want {
			t.Errorf("%s: %v", policy, got)
		}
	}
}

func TestAStandInIsNamedInEveryFile(t *testing.T) {
	for content, want := range map[string]string{
		"<!DOCTYPE html><html></html>":                 "web page",
		"version https://git-lfs.github.com/spec/v1\n": "Git LFS pointer",
	} {
		data := []byte(content)
		_, policyErr := ParsePolicy(data)
		_, storeErr := trust.ParseStore(data)
		_, _, listErr := ApplyRevocations(nil, data, RevocationOptions{})
		_, _, signErr := Sign(t.Context(), data, vectorKey("k"), SignOptions{})
		for i, err := range []error{policyErr, storeErr, listErr, signErr, Verify(data, nil, VerifyOptions{}).Errors[0]} {
			if err == nil || !strings.Contains(fault.From(err, 0, "").Message, want) {
				t.Errorf("reader %d: got %v, want it called a %s", i, err, want)
			}
		}
	}
}

func TestAListLimitsThumbprints(t *testing.T) {
	list := string(newRevocationVerifier(t).list("root", "", "2026-05-01", "a"))
	list = vectorEdit(list, `"details"`, `"key_thumbprints":[`+strings.Repeat(`"",`, maxThumbprints)+`""],"details"`)
	if _, _, bad := readRevocations([]byte(list)); bad == nil || !strings.Contains(bad.Message, "limit of 1000") {
		t.Error(bad)
	}
}
