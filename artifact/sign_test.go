package artifact

import (
	"context"
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func signCode(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, 0, "no-code").Code
}

func TestSignReproducesKristalVectors(t *testing.T) {
	dir := testenv.Vectors(t, "kristal")
	for _, c := range []struct{ from, want, kid string }{
		{"09-no-signatures.json", "01-exchange.json", "example-publisher-2026"},
		{"10-empty-signatures.json", "02-pack.json", "example-distributor-2026"},
	} {
		seed := sha256.Sum256([]byte("kristal test key " + c.kid))
		got, _, err := Sign(t.Context(), vectorMust(os.ReadFile(filepath.Join(dir, c.from))), vectorMust(key.NewPrivateKey(key.Ed25519, seed[:])),
			SignOptions{KeyID: c.kid, Now: time.Date(2026, 3, 2, 9, 30, 0, 0, time.UTC)})
		if err != nil || string(got) != string(vectorMust(os.ReadFile(filepath.Join(dir, c.want)))) {
			t.Errorf("%s: %v\n%s", c.from, err, got)
		}
	}
}

func TestSignWithEachAlgorithm(t *testing.T) {
	for _, alg := range []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87} {
		k := vectorMust(key.Generate(alg))
		signed, id, err := Sign(t.Context(), []byte("{}"), k, SignOptions{})
		if r := verifyText(string(signed), VerifyOptions{}, trust.Anchor{ID: k.Public().ID(), Public: k.Public()}); err != nil || r.Status != Valid || r.ID != id {
			t.Errorf("%s: %v, %+v", alg, err, r)
		}
	}
}

// signImpostor claims one key and signs with another.
type signImpostor struct{ key.Signer }

func (signImpostor) Sign(ctx context.Context, message []byte) ([]byte, error) {
	return vectorKey("stranger").Sign(ctx, message)
}

func TestSignRefuses(t *testing.T) {
	k, one := vectorKey("publisher"), vectorSign(vectorExchange, "publisher", SignOptions{})
	for i, c := range []struct {
		doc    string
		signer key.Signer
		opts   SignOptions
		kind   fault.Kind
		code   string
	}{
		{"{}", nil, SignOptions{}, fault.Usage, "bad-option"},
		{"{}", vectorMust(key.Generate(key.Hybrid)), SignOptions{}, fault.Usage, "unsupported-algorithm"},
		{"{}", signImpostor{k}, SignOptions{}, fault.Signing, "sign-failed"},
		{"{}", k, SignOptions{ValidFrom: vectorNow, ValidUntil: vectorNow}, fault.Usage, "bad-option"},
		{"{}", k, SignOptions{Issuer: "\xff"}, fault.Usage, "bad-option"},
		{"{}", k, SignOptions{Files: []File{}}, fault.Usage, "wrong-kind"},
		{`{"n":9007199254740992}`, k, SignOptions{}, fault.Malformed, "lossy-number"},
		{`{"a":{"signatures":[]}}`, k, SignOptions{}, fault.Malformed, "reserved-name"},
		{`{"canonicalization_version":"2"}`, k, SignOptions{}, fault.Malformed, "unknown-canonicalization"},
		{`{"manifest_version":"3.0.0","build":1}`, k, SignOptions{}, fault.Malformed, "bad-artifact"},
		{`{"manifest_version":"3.0.0","content_hash":{}}`, k, SignOptions{}, fault.Malformed, "hash-mismatch"},
		{one, k, SignOptions{KeyID: "alias"}, fault.Usage, "already-signed"},
		{vectorEdit(one, "Outer", "Inner"), vectorKey("auditor"), SignOptions{}, fault.Usage, "void-signature"},
		{`{"signatures":[{}]}`, k, SignOptions{}, fault.Usage, "void-signature"},
		{`{"signatures":[{"required":false}` + strings.Repeat(`,{"required":false}`, maxSignatures-1) + `]}`, k, SignOptions{}, fault.Malformed, "too-many-signatures"},
	} {
		signed, _, err := Sign(t.Context(), []byte(c.doc), c.signer, c.opts)
		if signed != nil || signCode(err) != c.code || fault.From(err, 0, "").Kind != c.kind {
			t.Errorf("case %d: got %s %v, want %s", i, signCode(err), err, c.code)
		}
	}
}

func TestSignReplacesOnlyVoidAndOwn(t *testing.T) {
	three := vectorSign(vectorSign(vectorSign(vectorExchange, "publisher", SignOptions{}), "auditor", SignOptions{}), "stranger", SignOptions{Optional: true})
	for _, c := range []struct{ doc, kid, want string }{
		{three, "publisher", "auditor stranger publisher"},
		{three, "stranger", "publisher auditor stranger"},
		{strings.Replace(three, "ed25519", "other", 1), "auditor", "publisher stranger auditor"},
		{vectorEdit(three, "Outer", "Inner"), "auditor", "auditor"},
	} {
		var kids []string
		r := verifyText(vectorSign(c.doc, c.kid, SignOptions{Replace: true}), VerifyOptions{})
		for _, o := range r.Signatures {
			kids = append(kids, o.KeyID)
		}
		if got := strings.Join(kids, " "); got != c.want || verifyReason(r) == "id-mismatch" {
			t.Errorf("got %s %v, want %s", got, r.Errors, c.want)
		}
	}
}

func TestSignKeepsARightID(t *testing.T) {
	const old = `{"canonicalization_profile":"jcs-rfc8785"}`
	id := verifyText(old, VerifyOptions{}).ID
	doc := `{"kristal_id":"` + id + `","content_hash":{"algo":"sha256","value":""},` + old[1:]
	if r := verifyText(vectorSign(doc, "publisher", SignOptions{}), VerifyOptions{}); r.Status != Valid || r.ID != id {
		t.Errorf("%+v", r)
	}
}

func TestSignWritesFiles(t *testing.T) {
	listed := verifyText(vectorPack(), VerifyOptions{}).Files
	if got := vectorSign(vectorPack(), "publisher", SignOptions{Files: listed}); got != vectorSign(vectorPack(), "publisher", SignOptions{}) {
		t.Errorf("the same files were written again:\n%s", got)
	}
	files := []File{{Path: "a/b.txt", Role: "metadata", SHA256: strings.Repeat("0", 64), MIMEType: "text/plain"}}
	for _, doc := range []string{vectorPack(), `{"manifest_version":"3.0.0"}`} {
		if r := verifyText(vectorSign(doc, "publisher", SignOptions{Files: files}), VerifyOptions{}); r.Status != Valid || !slices.Equal(r.Files, files) {
			t.Errorf("%+v", r)
		}
	}
}

func TestSignFollowsTheLayout(t *testing.T) {
	for doc, want := range map[string]string{
		`{"a":1}`:                            `"signatures":[{"kid":"publisher","alg":`,
		`{"a": 1}`:                           `"1", "signatures": [{"kid": "publisher", "alg": `,
		"{\r\n\t\"a\": 1\r\n}":               "\"1\",\r\n\t\"signatures\": [\r\n\t\t{\r\n\t\t\t\"kid\": ",
		"{\n\"a\":1\n}":                      "\"signatures\":[\n{\n\"kid\":\"",
		"{\n    \"signatures\": [\n    ]\n}": "Z\"\n        }\n    ],\n",
		"  {\n    \"a\" : 1\n  }":            "\n    \"signatures\" : [\n      {\n",
	} {
		if got := vectorSign(doc, "publisher", SignOptions{}); !strings.Contains(got, want) {
			t.Errorf("%q became %q, without %q", doc, got, want)
		}
	}
}

// signDrawJSON draws an object whose text is as untidy as JSON allows.
func signDrawJSON(t *rapid.T, depth int) string {
	space := func() string {
		return rapid.SampledFrom([]string{"", "", " ", "\n  ", "\r\n\t", " \n\n", "\r"}).Draw(t, "space")
	}
	names := rapid.SliceOfDistinct(rapid.SampledFrom([]string{"z", "a", `\u0062`, "é", "🌊", "", "build", `\"}`}), rapid.ID).Draw(t, "names")
	for i, name := range names {
		value := rapid.SampledFrom([]string{"1.50", "-0", "1E2", "null", `"\u00e9\/"`, `"],\n"`, "[ ]", "[1 ,2]", ""}).Draw(t, "value")
		if value == "" && depth < 2 {
			value = signDrawJSON(t, depth+1)
		} else if value == "" {
			value = "{}"
		}
		names[i] = space() + `"` + name + `"` + space() + ":" + space() + value + space()
	}
	return "{" + strings.Join(names, ",") + space() + "}"
}

func TestSignChangesNoOtherByte(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		doc := signDrawJSON(t, 0) + rapid.SampledFrom([]string{"", "\n", "\r\n "}).Draw(t, "end")
		_, encoding, _ := text.Decode([]byte(rapid.SampledFrom([]string{"{", "\ufeff", "\xff\xfe", "\xfe\xff", "{\x00"}).Draw(t, "encoding")))
		file := vectorSign(string(encoding.Encode([]byte(doc))), "publisher", SignOptions{})
		again := vectorSign(file, "auditor", SignOptions{})
		if r := verifyText(again, VerifyOptions{Policy: &Policy{MinKeys: 2}}); r.Status != Valid {
			t.Fatalf("%v in %q", r.Errors, again)
		}
		once, _, _ := text.Decode([]byte(file))
		twice, after, _ := text.Decode([]byte(again))
		if _, ok := Recognize([]byte(again)); !ok || after != encoding {
			t.Fatalf("the encoding changed, or is not recognised: %q", again)
		}

		// Cutting out what was added must give back the original.
		root := vectorMust(strictjson.Parse(twice, strictjson.Options{}))
		entries := slices.Collect(root.Get("signatures").Children())
		if cut := string(twice[:entries[0].End()]) + string(twice[entries[1].End():]); cut != string(once) {
			t.Fatalf("the second signature changed more:\n%q\n%q", once, cut)
		}
		members := slices.Collect(root.Children())
		own := members[1 : len(members)-3]
		cut := string(twice[:childStart(root, members[0])])
		if len(own) > 0 {
			cut += string(twice[childStart(root, own[0]):own[len(own)-1].End()])
		}
		if cut += string(twice[members[len(members)-1].End():]); cut != doc {
			t.Fatalf("got %q from %q", cut, doc)
		}
	})
}
