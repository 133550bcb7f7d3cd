package artifact

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/trust"
)

func verifyReason(r Result) string {
	if len(r.Errors) == 0 {
		return ""
	}
	return r.Errors[0].Code
}

func verifyText(doc string, opts VerifyOptions, anchors ...trust.Anchor) Result {
	if opts.Now.IsZero() {
		opts.Now = vectorNow
	}
	if anchors == nil {
		return Verify([]byte(doc), vectorMust(trust.ParseStore(vectorTrust())), opts)
	}
	return Verify([]byte(doc), vectorMust(trust.NewStore(anchors...)), opts)
}

func TestKristalVectors(t *testing.T) {
	vectorRun(t, testenv.Vectors(t, "kristal"), map[string]string{
		"11": "payload-mismatch", "12": "bad-signature", "13": "bad-signature", "14": "unknown-key", "15": "bad-signature",
		"16": "malformed", "17": "unsupported-algorithm", "18": "bad-signature", "19": "bad-signature", "20": "id-mismatch",
		"21": "content-mismatch", "22": "id-mismatch", "23": "duplicate-name", "24": "no-valid-signature", "25": "expired",
		"26": "reserved-name", "27": "id-mismatch", "28": "unsupported-format",
	})
}

func TestVerifyEdited(t *testing.T) {
	one := vectorSign(vectorExchange, "publisher", SignOptions{})
	id := verifyText(one, VerifyOptions{}).ID
	digest := strings.TrimPrefix(id, "sha256:")
	top := func(member string) string { return "{" + member + "," + one[1:] }
	outer := func(member string) string { return vectorEdit(one, `"kid"`, member+`, "kid"`) }
	payload := func(old, replacement string) string {
		return vectorRehash(vectorEdit(one, old, replacement), "publisher")
	}
	inner := func(member string) string { return payload(`"artifact_kind"`, member+`, "artifact_kind"`) }
	sig := vectorLastSignature(one).Get("sig").Text()
	for name, c := range map[string]struct{ doc, reason string }{
		"content_hash":          {top(`"content_hash":{"algo":"sha256","value":"` + digest + `"}`), ""},
		"wrong content_hash":    {top(`"content_hash":{"alg":"sha256","value":"00"}`), "hash-mismatch"},
		"stuffed content_hash":  {top(`"content_hash":{"alg":"sha256","value":"` + digest + `","price":1}`), "bad-artifact"},
		"two ids":               {top(`"runtime_pack_id":"` + digest + `"`), "two-ids"},
		"no id":                 {vectorEdit(one, `"kristal_id": "`+id+`",`, ""), "missing-id"},
		"bare id":               {strings.Replace(one, id, digest, 1), "id-mismatch"},
		"top attestations":      {top(`"attestations":[]`), "reserved-name"},
		"array":                 {"[" + one + "]", "bad-artifact"},
		"null signatures":       {`{"signatures":null}`, "bad-artifact"},
		"number as a signature": {`{"signatures":[1]}`, "bad-artifact"},
		"many signatures":       {`{"signatures":[` + strings.Repeat("{},", maxSignatures) + `{}]}`, "too-many-signatures"},
		"deep":                  {strings.Repeat(`{"a":`, 1_000_000), "too-deep"},
		"unknown profile":       {`{"canonicalization_profile":"other"}`, "unknown-canonicalization"},
		"no profile":            {strings.Replace(one, profileMember, "x", 1), "unknown-canonicalization"},
		"pack without files":    {`{"manifest_version":"3.0.0"}`, "bad-artifact"},
		"two marks":             {"\ufeff\ufeff" + one, "bad-json"},
		"required as text":      {outer(`"required":"false"`), "bad-artifact"},
		"REQUIRED":              {vectorEdit(outer(`"REQUIRED":false`), `"publisher"`, `"nobody"`), "unknown-key"},
		"past expires":          {outer(`"expires":"2026-01-01t00:00:00z"`), "expired"},
		"bad created":           {vectorEdit(one, "2026-06-01T00:00:00Z", "2026-06-01"), "malformed"},
		"line end in sig":       {vectorEdit(one, sig, sig+`\n`), "malformed"},
		"Ed25519":               {vectorEdit(one, `"ed25519"`, `"Ed25519"`), "unsupported-algorithm"},
		"another algorithm":     {vectorEdit(one, `"ed25519"`, `"ml-dsa-65"`), "key-mismatch"},
		"old labels":            {vectorRehash(vectorEdit(vectorEdit(one, profileLabel, "jcs-rfc8785@1"), `"1"`, "1"), "publisher"), ""},
		"bare content_id":       {payload(id, digest), ""},
		"other content_hash":    {payload(`"`+digest+`"`, `"00"`), "content-mismatch"},
		"payload's hash_alg":    {payload(`"sha256"`, `"sha512"`), "malformed"},
		"payload's profile":     {payload(profileLabel, "other"), "unsupported-algorithm"},
		"until the year 1":      {inner(`"valid_until":"0001-01-01T00:00:00Z"`), "expired"},
		"until null":            {inner(`"valid_until":null`), "malformed"},
		"tenant as a number":    {inner(`"tenant_id":7`), "malformed"},
	} {
		if r := verifyText(c.doc, VerifyOptions{}); verifyReason(r) != c.reason || (r.Status == Valid) != (c.reason == "") {
			t.Errorf("%s: got %s %q %v, want %q", name, r.Status, verifyReason(r), r.Errors, c.reason)
		}
	}
}

func TestVerifyGivesPositions(t *testing.T) {
	for doc, want := range map[string]string{
		"\ufeff{\r\n\"é\": \"\xe9\"}":      "line 2: the text is not UTF-8: it is probably in Windows-1252 (Latin-1) or a similar code page (column 7)",
		"{\n\"a\": 1, \"a\": 2}":           `line 2: an object has two members named "a" (column 9)`,
		"\xff\xfe{\x00\n\x00\x00\xd8}\x00": "line 2: the UTF-16 text holds half of a surrogate pair (column 1)",
		vectorEdit(vectorSign(vectorExchange, "publisher", SignOptions{}), "ed25519", "rsa"): `line 14: signature 1 by "publisher": ` +
			`the algorithm "rsa" is not ed25519, ml-dsa-44, ml-dsa-65 or ml-dsa-87 (column 14)`,
	} {
		if errs := verifyText(doc, VerifyOptions{}).Errors; len(errs) != 1 || errs[0].Error() != want || errs[0].Kind != fault.Verification {
			t.Errorf("got %v, want %s", errs, want)
		}
	}
}

func TestVerifyScopeAndTime(t *testing.T) {
	scoped := vectorSign(vectorExchange, "publisher", SignOptions{Tenant: "port", Environment: "prod", ValidFrom: vectorNow, ValidUntil: vectorNow.Add(time.Hour)})
	bare := vectorSign(vectorExchange, "publisher", SignOptions{})
	for i, c := range []struct {
		doc    string
		opts   VerifyOptions
		anchor trust.Anchor
		want   trust.Status
	}{
		{scoped, VerifyOptions{Tenant: "port"}, trust.Anchor{Environment: "prod"}, trust.OK},
		{scoped, VerifyOptions{Tenant: "other"}, trust.Anchor{}, WrongTenant},
		{scoped, VerifyOptions{Tenant: "port"}, trust.Anchor{Tenant: "other"}, WrongTenant},
		{scoped, VerifyOptions{Environment: "prod", Policy: &Policy{Environment: "test"}}, trust.Anchor{}, WrongEnvironment},
		{bare, VerifyOptions{}, trust.Anchor{Environment: "prod"}, WrongEnvironment},
		{bare, VerifyOptions{Policy: &Policy{Tenant: "port"}}, trust.Anchor{}, WrongTenant},
		{scoped, VerifyOptions{Now: vectorNow.Add(-1)}, trust.Anchor{}, trust.NotYetValid},
		{scoped, VerifyOptions{Now: vectorNow.Add(time.Hour)}, trust.Anchor{}, trust.Expired},
		{bare, VerifyOptions{}, trust.Anchor{Revocation: trust.Revocation{Reason: trust.Compromised, RevokedAt: vectorNow.Add(time.Hour)}}, trust.Revoked},
		{bare, VerifyOptions{}, trust.Anchor{NotAfter: vectorNow}, trust.Expired},
		{bare, VerifyOptions{}, trust.Anchor{NotBefore: vectorNow.Add(time.Second)}, trust.NotYetValid},
	} {
		c.anchor.ID, c.anchor.Public = "publisher", vectorKey("publisher").Public()
		r := verifyText(c.doc, c.opts, c.anchor)
		if o := r.Signatures[0]; o.Status != c.want || !o.Intact || o.Fingerprint != c.anchor.Public.Fingerprint() || (r.Status == Valid) != (c.want == trust.OK) {
			t.Errorf("case %d: got %s %+v, want %s", i, r.Status, o, c.want)
		}
	}
	if verifyText(vectorEdit(bare, "Outer", "Inner"), VerifyOptions{}).Signatures[0].Intact {
		t.Error("a signature of other content is intact")
	}
	if r := Verify([]byte(bare), nil, VerifyOptions{}); verifyReason(r) != "unknown-key" {
		t.Errorf("without a store: %v", r.Errors)
	}
}

func TestVerifyKeepsKindsApart(t *testing.T) {
	const list = `{"artifact_type":"revocations","revoked_keys":[]}`
	store, opts := vectorMust(trust.ParseStore(vectorTrust())), SignOptions{KeyID: "publisher"}
	signed, _, err := signDocument(t.Context(), []byte(list), vectorKey("publisher"), opts, true)
	if r := verifyDocument(signed, store, VerifyOptions{}, true); err != nil || r.Status != Valid || r.Kind != Revocations {
		t.Fatalf("%v, %+v", err, r)
	}
	exchange := []byte(vectorSign(vectorExchange, "publisher", opts))
	for i, r := range []Result{
		Verify(signed, store, VerifyOptions{}),
		Verify(bytes.Replace(signed, []byte("revocations_id"), []byte("kristal_id"), 1), store, VerifyOptions{}),
		verifyDocument(exchange, store, VerifyOptions{}, true),
		verifyDocument(bytes.Replace(exchange, []byte("kristal_id"), []byte("revocations_id"), 1), store, VerifyOptions{}, true),
	} {
		if r.Status != Invalid || verifyReason(r) != "wrong-kind" {
			t.Errorf("case %d: %+v", i, r)
		}
	}
	if _, _, err := Sign(t.Context(), []byte(list), vectorKey("publisher"), opts); signCode(err) != "wrong-kind" {
		t.Errorf("signing a list as an Exchange: %v", err)
	}
}

func TestRecognize(t *testing.T) {
	for doc, want := range map[string]Kind{
		`{"big":[{"a":1}],"runtime_pack_id":"`:    Pack,
		`{"manifest_version":"3.0.0","files":[`:   Pack,
		"\ufeff{\"a\":\"\xff\",\"kristal_id\":1":  Exchange,
		` {"artifact_type":"revocations"}`:        Revocations,
		`{"manifest_version":3}`:                  "",
		`{"a":{"kristal_id":1},"b":"kristal_id"}`: "",
		`["kristal_id"]`:                          "",
		``:                                        "",
	} {
		if got, ok := Recognize([]byte(doc)); got != want || ok != (want != "") {
			t.Errorf("%s: got %q, want %q", doc, got, want)
		}
	}
}

// FuzzVerify holds that only content that was signed is ever valid, by an id that
// other code computes.
func FuzzVerify(f *testing.F) {
	content := func(data []byte) string {
		data, _, _ = text.Decode(data)
		v := jsontext.Value(bytes.Clone(data))
		if v.Canonicalize() != nil {
			return ""
		}
		var kept strings.Builder
		dec := jsontext.NewDecoder(bytes.NewReader(v))
		for token, err := dec.ReadToken(); err == nil; token, err = dec.ReadToken() {
			switch dec.StackPointer() {
			case "/signatures", "/content_hash", "/runtime_pack_id", "/created_at", "/build/build_id", "/compiler/build_platform":
				_ = dec.SkipValue()
			default:
				fmt.Fprintf(&kept, "%v%q", token.Kind(), token.String())
			}
		}
		return kept.String()
	}
	store, signed := vectorMust(trust.ParseStore(vectorTrust())), map[string]bool{}
	for _, c := range vectorCases() {
		f.Add([]byte(c.artifact))
		if c.Expected == Valid {
			signed[content([]byte(c.artifact))] = true
		}
	}
	// Two of the invalid cases are a small edit away from content that was really signed.
	for _, value := range []string{vectorReplacement, vectorTwoTo53} {
		signed[content([]byte(vectorWith(value)))] = true
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		Recognize(data)
		r := Verify(data, store, VerifyOptions{Now: vectorNow})
		if (r.Status == Invalid) != (len(r.Errors) > 0) {
			t.Fatalf("%s with the errors %v", r.Status, r.Errors)
		}
		if r.Status == Valid && !signed[content(data)] {
			t.Fatal("content that nobody signed is valid")
		}
	})
}
