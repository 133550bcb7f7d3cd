package artifact

import (
	"reflect"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

func TestParsePolicy(t *testing.T) {
	got, err := ParsePolicy([]byte("\ufeff" + `{"format":"keyturn-artifact-policy-v1","require_signature":true,"min_keys":2,
		"purposes":["auditor"],"tenant":"port","environment":"prod","policy_set":"strict","require_revocations":true}`))
	if want := (&Policy{true, 2, []string{"auditor"}, "port", "prod", "strict", true}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, bad := range []string{
		``, `[]`, `{"min_keys":0}`, `{"min_keys":-1}`, `{"min_keys":1.5}`, `{"min_keys":"2"}`, `{"min_keys":null}`, `{"Min_keys":2}`,
		`{"min_keys":2,"min_keys":1}`, `{"purposes":"auditor"}`, `{"purposes":[""]}`, `{"tenant":""}`, `{"require_signature":"yes"}`,
		`{"require_signature":false,"min_keys":1}`, `{"format":"other"}`,
	} {
		if _, err := ParsePolicy([]byte(bad)); signCode(err) != "bad-policy" || fault.From(err, 0, "").Kind != fault.Usage {
			t.Errorf("%s: %v", bad, err)
		}
	}
	if _, err := ParsePolicy([]byte(`{"more":1,"format":"keyturn-artifact-policy-v2"}`)); signCode(err) != "newer-format" {
		t.Errorf("a newer policy: %v", err)
	}
}

func TestPolicyCountsOnlyWhatPasses(t *testing.T) {
	one := vectorSign(vectorExchange, "publisher", SignOptions{Purpose: "auditor"})
	entry := string(vectorLastSignature(one).Raw())
	repeated := vectorEdit(one, entry, entry+","+entry+","+vectorEdit(entry, `"publisher"`, `"alias"`))
	two := vectorSign(one, "auditor", SignOptions{Optional: true})
	lapsed := vectorSign(one, "auditor", SignOptions{Optional: true, ValidUntil: vectorNow})
	anchors := []trust.Anchor{
		{ID: "publisher", Public: vectorKey("publisher").Public(), Purposes: []string{"publisher"}},
		{ID: "alias", Public: vectorKey("publisher").Public()},
		{ID: "auditor", Public: vectorKey("auditor").Public(), Purposes: []string{"auditor"}},
	}
	for i, c := range []struct {
		doc    string
		policy Policy
		reason string
	}{
		{vectorExchange, Policy{RequireSignature: true}, "signature-required"},
		{vectorExchange, Policy{MinKeys: 1}, "signature-required"},
		{vectorExchange, Policy{Purposes: []string{"publisher"}}, "signature-required"},
		{two, Policy{MinKeys: 2, Purposes: []string{"publisher", "auditor"}}, ""},
		{repeated, Policy{MinKeys: 2}, "too-few-keys"},
		{lapsed, Policy{MinKeys: 2}, "too-few-keys"},
		{lapsed, Policy{Purposes: []string{"auditor"}}, "purpose-missing"},
		{two, Policy{MinKeys: -1}, "bad-policy"},
	} {
		if r := verifyText(c.doc, VerifyOptions{Policy: &c.policy}, anchors...); verifyReason(r) != c.reason || (r.Status == Invalid) != (c.reason != "") {
			t.Errorf("case %d: got %s %v, want %q", i, r.Status, r.Errors, c.reason)
		}
	}
}
