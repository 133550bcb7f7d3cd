package trust_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// rfcKey has the members of the public key in RFC 8037, appendix A.
const rfcKey = `"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"`

func setWith(members string) []byte {
	return []byte("{\"keys\":[\n{" + rfcKey + `,"kid":"a",` + members + "}]}")
}

func may(day int) time.Time { return time.Date(2026, time.May, day, 0, 0, 0, 0, time.UTC) }

func ExampleStore_Standing() {
	store, err := trust.ParseStore([]byte(`{"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": "publisher",
		"x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo", "not_after": "2027-01-01"}]}`))
	if err != nil {
		panic(err)
	}
	anchor, status := store.Standing("publisher", time.Date(2027, time.March, 1, 0, 0, 0, 0, time.UTC))
	fmt.Println(status, anchor.Thumbprints())
	// Output: expired [kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k]
}

func TestStandingFollowsWindowAndRevocation(t *testing.T) {
	window := trust.Anchor{NotBefore: may(10), NotAfter: may(20)}
	revoked := func(reason trust.Reason, effective time.Time) trust.Anchor {
		return trust.Anchor{Revocation: trust.Revocation{Reason: reason, RevokedAt: may(10), EffectiveFrom: effective}}
	}
	for i, c := range []struct {
		anchor trust.Anchor
		at     time.Time
		want   trust.Status
	}{
		{window, may(10).Add(-1), trust.NotYetValid},
		{window, may(10), trust.OK},
		{window, may(20).Add(-1), trust.OK},
		{window, may(20), trust.Expired},
		{window, time.Time{}, trust.Expired},
		{revoked(trust.Compromised, may(20)), may(1), trust.Revoked},
		{revoked(trust.Unexplained, may(20)), may(1), trust.Revoked},
		{revoked(trust.Rotated, may(20)), may(19), trust.OK},
		{revoked(trust.Rotated, may(20)), may(20), trust.Revoked},
		{revoked(trust.Rotated, may(20)), time.Time{}, trust.Revoked},
		{revoked(trust.ByPolicy, time.Time{}), may(9), trust.OK},
		{revoked(trust.Deprecated, time.Time{}), may(10), trust.Revoked},
	} {
		c.anchor.ID, c.anchor.Public = "a", seededKey(key.Ed25519, 1).Public()
		store := must(trust.ParseStore(must(must(trust.NewStore(c.anchor)).Marshal())))
		if _, got := store.Standing("a", c.at); got != c.want {
			t.Errorf("case %d: %s, want %s", i, got, c.want)
		}
	}
}

func TestOnlyAnExactKidNamesAKey(t *testing.T) {
	pub := seededKey(key.Ed25519, 1).Public()
	store := must(trust.NewStore(trust.Anchor{Public: pub}, trust.Anchor{ID: "a", Public: pub}))
	for _, kid := range []string{"", "A", "a ", pub.ID()} {
		if _, got := store.Standing(kid, may(1)); got != trust.UnknownKey {
			t.Errorf("%q is %s", kid, got)
		}
	}
	_, err := trust.NewStore(trust.Anchor{ID: "a", Public: pub}, trust.Anchor{ID: "a", Public: pub})
	wantCode(t, err, "bad-trust-store")
	_, err = store.With(trust.Anchor{ID: "a", Public: seededKey(key.Ed25519, 2).Public()})
	wantCode(t, err, "kid-taken")
}

func TestRevocationFollowsTheKeyAndIsNeverWeakened(t *testing.T) {
	ed := seededKey(key.Ed25519, 1).Public()
	stolen := trust.Revocation{Reason: trust.Compromised, RevokedAt: may(5)}
	store := must(trust.NewStore(
		trust.Anchor{ID: "alias", Public: ed},
		trust.Anchor{ID: "a", Public: ed, Revocation: stolen},
		trust.Anchor{ID: "pair", Public: must(key.NewPair(ed, seededKey(key.MLDSA65, 1).Public()))},
		trust.Anchor{ID: "other", Public: seededKey(key.Ed25519, 2).Public()},
	))
	store = must(store.With(trust.Anchor{ID: "a", Public: ed}))
	store = must(store.With(trust.Anchor{ID: "a", Public: ed, Revocation: trust.Revocation{Reason: trust.Rotated, RevokedAt: may(30)}}))
	for _, a := range must(trust.ParseStore(must(store.Marshal()))).Anchors() {
		if (a.Revocation == stolen) == (a.ID == "other") {
			t.Errorf("%s has the revocation %v", a.ID, a.Revocation)
		}
	}
}

func TestUnknownMembersSurviveAnEdit(t *testing.T) {
	store := must(trust.ParseStore([]byte(`{"owner":{"team":[1.50]},"keys":[{` + rfcKey + `,"kid":"a","alg":"EdDSA","use":"sig","key_ops":["verify"],"ext":true,"x5t#S256":"é"}]}`)))
	a := store.Anchors()[0]
	a.NotAfter = may(1)
	got := string(bytes.Join(bytes.Fields(must(must(store.With(a)).Marshal())), nil))
	for _, want := range []string{`"owner":{"team":[1.50]}`, `"alg":"EdDSA"`, `"use":"sig","key_ops":["verify"],"ext":true,"x5t#S256":"é"`, `"not_after":"2026-05-01T00:00:00Z"`} {
		if !strings.Contains(got, want) {
			t.Errorf("%s is not in %s", want, got)
		}
	}
}

var refusedMembers = []string{
	`"not_afer":"2026-01-01"`, `"notAfter":"2026-01-01"`, `"NOT-AFTER":"2026-01-01"`, `"not_after ":"2026-01-01"`, `"not_аfter":"2026-01-01"`,
	`"valid_until":"2026-01-01"`, `"exp":1`, `"tenatn":"a"`, `"tenant_id":"a"`, `"env":"a"`, `"enviornmnt":"a"`, `"purpose":"a"`, `"revoke":true`,
	`"not_after":null`, `"not_after":""`, `"not_after":"0001-01-01"`, `"not_after":"2026-01-01T10:00:00"`, `"tenant":""`, `"tenant":null`, `"tenant":"a "`,
	`"purposes":"a"`, `"purposes":[1]`, `"revoked":true`, `"revoked":{}`, `"revoked":{"reason":"stolen","revoked_at":"2026-01-01"}`,
	`"revoked":{"reason":"rotated","revoked_at":"2026-01-01","effective":"2025-01-01"}`, `"d":"AA"`, `"name":1`, `"kid":"b"`,
}

func TestAStoreThatCouldBeMisreadIsRefusedWithItsLine(t *testing.T) {
	for _, members := range refusedMembers {
		_, err := trust.ParseStore(setWith(members))
		if codeOf(err) != "bad-trust-store" || fault.All(err)[0].Line != 2 {
			t.Errorf("%s: %v", members, err)
		}
	}
	for set, code := range map[string]string{
		`{"keys":[],"tenant":"a"}`: "bad-trust-store", `{"keys":null}`: "bad-trust-store", `[]`: "bad-trust-store",
		`{"keys":[],"format":"keyturn-trust-v2"}`: "newer-format",
	} {
		_, err := trust.ParseStore([]byte(set))
		wantCode(t, err, code)
	}
}

func pairSet(edTenant, mlTenant string) []byte {
	type half struct {
		key.JWK
		Tenant string `json:"tenant,omitzero"`
	}
	return must(json.Marshal(map[string][]half{"keys": {
		{seededKey(key.MLDSA65, 1).Public().JWKs("p")[0], mlTenant}, {seededKey(key.Ed25519, 1).Public().JWKs("p")[0], edTenant},
	}}))
}

func TestALimitOnEitherHalfBindsThePair(t *testing.T) {
	for _, set := range [][]byte{pairSet("a", ""), pairSet("", "a"), pairSet("a", "a")} {
		if a := must(trust.ParseStore(set)).Anchors(); len(a) != 1 || a[0].Tenant != "a" || a[0].Public.Algorithm() != key.Hybrid {
			t.Errorf("got %+v", a)
		}
	}
	_, err := trust.ParseStore(pairSet("a", "b"))
	wantCode(t, err, "bad-trust-store")
}

func FuzzParseStore(f *testing.F) {
	f.Add(pairSet("", "a"))
	f.Add(setWith(`"name":"n","purposes":["p"],"not_before":"2026-01-01","use":[{}],"revoked":{"reason":"policy","revoked_at":"2026-01-01"}`))
	for _, members := range refusedMembers {
		f.Add(setWith(members))
	}
	describe := func(s *trust.Store) (all []string) {
		for _, a := range s.Anchors() {
			thumbprints := a.Thumbprints()
			a.Public = nil
			all = append(all, fmt.Sprintf("%v %#v", thumbprints, a))
		}
		return all
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		store, err := trust.ParseStore(data)
		if err != nil {
			return
		}
		again := must(trust.ParseStore(must(store.Marshal())))
		if before, after := fmt.Sprint(describe(store)), fmt.Sprint(describe(again)); before != after {
			t.Errorf("writing changed\n%s\nto\n%s", before, after)
		}
	})
}
