package artifact

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

var updateVectors = flag.Bool("update", false, "write testdata/conformance afresh")

const (
	vectorDir      = "testdata/conformance"
	vectorPackFile = "station,high_water\nOuter Quay,06:42\n"
	vectorExchange = `{
  "schema_version": "3.0",
  "artifact_type": "exchange",
  "exchange": {
    "station": "Outer Quay",
    "depth_m": 12
  }
}
`
	vectorManifest = `{
  "manifest_version": "3.0.0",
  "created_at": "2026-01-01T00:00:00Z",
  "exchange_ref": {"exchange_id": "%x"},
  "compiler": {"name": "tide-tables", "version": "1.0.0", "build_platform": "linux-amd64"},
  "build": {
    "build_id": "first-run"
  },
  "policies": {},
  "files": [
    {"path": "tides.csv", "role": "other", "sha256": "%x", "size_bytes": %d}
  ]
}
`
)

var vectorNow = time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)

func vectorMust[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func vectorKey(kid string) *key.PrivateKey {
	seed := sha256.Sum256([]byte("keyturn conformance key " + kid))
	return vectorMust(key.NewPrivateKey(key.Ed25519, seed[:]))
}

// vectorSign signs with the key of a kid, under that kid unless opts names another.
func vectorSign(doc, kid string, opts SignOptions) string {
	if opts.Now = vectorNow; opts.KeyID == "" {
		opts.KeyID = kid
	}
	signed, _, err := Sign(context.Background(), []byte(doc), vectorKey(kid), opts)
	return string(vectorMust(signed, err))
}

// vectorEdit replaces the last occurrence of old, which is in the newest signature if any has it.
func vectorEdit(doc, old, replacement string) string {
	at := strings.LastIndex(doc, old)
	if at < 0 {
		panic("the artifact has no " + old)
	}
	return doc[:at] + replacement + doc[at+len(old):]
}

// These values are signed, and then changed into what a careless parser would take for them.
const (
	vectorReplacement = `"\ufffd"`
	vectorTwoTo53     = "9007199254740992.0"
)

// vectorWith returns the signed Exchange with another value for its depth.
func vectorWith(value string) string {
	return vectorSign(vectorEdit(vectorExchange, "12", value), "publisher", SignOptions{})
}

func vectorLastSignature(doc string) (last strictjson.Value) {
	for last = range vectorMust(strictjson.Parse([]byte(doc), strictjson.Options{})).Get("signatures").Children() {
	}
	return last
}

// vectorRehash makes the last signature's payload_hash right, and its sig too if kid is given.
func vectorRehash(doc, kid string) string {
	s := vectorLastSignature(doc)
	digest := s.Get("payload").Digest()
	doc = vectorEdit(doc, s.Get("payload_hash").Text(), "sha256:"+hex.EncodeToString(digest[:]))
	if kid == "" {
		return doc
	}
	return vectorEdit(doc, s.Get("sig").Text(), base64.RawURLEncoding.EncodeToString(vectorMust(vectorKey(kid).Sign(context.Background(), digest[:]))))
}

func vectorPack() string {
	exchange := Verify([]byte(vectorSign(vectorExchange, "publisher", SignOptions{})), nil, VerifyOptions{}).ID
	digest := vectorMust(hex.DecodeString(strings.TrimPrefix(exchange, "sha256:")))
	return fmt.Sprintf(vectorManifest, digest, sha256.Sum256([]byte(vectorPackFile)), len(vectorPackFile))
}

type vectorCase struct {
	File     string `json:"file"`
	Expected Status `json:"expected"`
	Reason   string `json:"reason,omitzero"`
	Why      string `json:"why"`
	artifact string
}

func vectorCases() (cases []vectorCase) {
	add := func(name string, expected Status, reason, why, artifact string) {
		cases = append(cases, vectorCase{name + ".json", expected, reason, why, artifact})
	}
	var plain SignOptions
	optional := SignOptions{Optional: true}
	one, pack := vectorSign(vectorExchange, "publisher", plain), vectorSign(vectorPack(), "publisher", plain)
	two := vectorSign(one, "auditor", plain)
	scoped := vectorSign(vectorExchange, "publisher", SignOptions{
		Tenant: "port", Environment: "prod", ValidFrom: vectorNow, ValidUntil: vectorNow.AddDate(100, 0, 0),
	})
	sig := func(doc string) string { return vectorLastSignature(doc).Get("sig").Text() }
	corrupt := func(doc string) string {
		raw := vectorMust(base64.RawURLEncoding.DecodeString(sig(doc)))
		raw[0] ^= 1
		return vectorEdit(doc, sig(doc), base64.RawURLEncoding.EncodeToString(raw))
	}
	unsigned := one[:strings.Index(one, ",\n  \"signatures\"")] + "\n}\n"
	edited := vectorEdit(one, `"depth_m": 12`, `"depth_m": 13`)
	id := func(doc string) string { return Verify([]byte(doc), nil, VerifyOptions{}).ID }

	add("exchange", Valid, "", "One required signature on an Exchange.", one)
	add("pack", Valid, "", "One required signature on a pack manifest.", pack)
	add("two-keys", Valid, "", "Two required signatures, under two kids.", two)
	add("scoped", Valid, "", "The payload has a tenant, an environment and an open window.", scoped)
	add("canonical-form", Valid, "", "Names, escapes and numbers are not written canonically.",
		vectorWith(`{"\uff21": [1.50, -0, 1E3, 1e21, 0.0000001], "🌊": "\u00e9\/\u001F<&>", "a": null}`))
	add("optional-alone", Valid, "", "The only signature is optional, and passes.", vectorSign(vectorExchange, "publisher", optional))
	add("optional-unknown-kid", Valid, "", "An optional signature by an unknown key does not block.", vectorSign(one, "stranger", optional))
	add("optional-unknown-alg", Valid, "", "Nor does one with an unknown algorithm.", vectorEdit(vectorSign(one, "auditor", optional), `"ed25519"`, `"other"`))
	add("pack-rebuilt", Valid, "", "build.build_id, which the id leaves out, was changed.", vectorEdit(pack, "first-run", "second-run"))
	add("unsigned", Unsigned, "", "The id is right, and there are no signatures.", unsigned)
	add("unsigned-wrong-id", Invalid, "id-mismatch", "A declared id must be right even without signatures.", vectorEdit(unsigned, `"depth_m": 12`, `"depth_m": 13`))
	add("content-edited", Invalid, "id-mismatch", "The content was changed under an intact signature.", edited)
	add("content-and-id-edited", Invalid, "content-mismatch", "The id was changed to match; the payload names the old one.", strings.Replace(edited, id(one), id(edited), 1))
	add("pack-file-edited", Invalid, "id-mismatch", "A file's path was changed.", vectorEdit(pack, "tides.csv", "other.csv"))
	add("payload-edited", Invalid, "payload-mismatch", "The payload was changed.", vectorEdit(scoped, `"prod"`, `"test"`))
	add("payload-rehashed", Invalid, "bad-signature", "payload_hash was changed to match.", vectorRehash(vectorEdit(scoped, `"prod"`, `"test"`), ""))
	add("wrong-kind", Invalid, "content-mismatch", "A sound signature names another artifact_kind.", vectorRehash(vectorEdit(one, `"exchange"`, `"revocations"`), "publisher"))
	add("wrong-key", Invalid, "bad-signature", "One trusted key signed under the kid of another.", vectorSign(vectorExchange, "auditor", SignOptions{KeyID: "publisher"}))
	add("unknown-kid", Invalid, "unknown-key", "A required signature is by an unknown key.", vectorSign(one, "stranger", plain))
	add("sig-short", Invalid, "bad-signature", "sig has 63 bytes.", vectorEdit(one, sig(one), sig(one)[:84]))
	add("sig-padded", Invalid, "malformed", "sig is padded.", vectorEdit(one, sig(one), sig(one)+"=="))
	add("sig-spare-bits", Invalid, "malformed", "The last character of sig has spare bits set.", vectorEdit(one, sig(one), sig(one)[:85]+string(sig(one)[85]+1)))
	add("required-unknown-alg", Invalid, "unsupported-algorithm", "A required signature has an unknown algorithm.", vectorEdit(two, `"ed25519"`, `"other"`))
	add("required-fails", Invalid, "bad-signature", "One required signature passes and the other fails.", corrupt(two))
	add("required-fails-optional-passes", Invalid, "bad-signature", "An optional signature cannot make up for a required one.",
		corrupt(vectorSign(vectorSign(vectorPack(), "auditor", optional), "publisher", plain)))
	add("nothing-passes", Invalid, "no-valid-signature", "The only signature is optional, and fails.", corrupt(vectorSign(vectorExchange, "publisher", optional)))
	add("expired", Invalid, "expired", "valid_until has passed.", vectorSign(vectorExchange, "publisher", SignOptions{ValidUntil: vectorNow}))
	add("not-yet-valid", Invalid, "not-yet-valid", "valid_from has not come.", vectorSign(vectorExchange, "publisher", SignOptions{ValidFrom: vectorNow.AddDate(100, 0, 0)}))
	add("reserved-name", Invalid, "reserved-name", "A member that the id would leave out was added.", vectorEdit(one, `"depth_m"`, `"attestations": [], "depth_m"`))
	add("duplicate-name", Invalid, "duplicate-name", "A name is repeated, once with an escape.", vectorEdit(one, `"depth_m"`, `"\u0064epth_m": 99, "depth_m"`))
	add("lone-surrogate", Invalid, "bad-unicode", "A parser that repairs it would find the signed U+FFFD.", vectorEdit(vectorWith(vectorReplacement), `\ufffd`, `\ud800`))
	add("lossy-number", Invalid, "lossy-number", "It rounds to the signed 2^53.", vectorEdit(vectorWith(vectorTwoTo53), vectorTwoTo53, "9007199254740993"))
	add("trailing-data", Invalid, "trailing-data", "A second value follows.", one+"{}\n")
	return cases
}

func vectorTrust() []byte {
	var set struct {
		Keys []key.JWK `json:"keys"`
	}
	for _, kid := range []string{"publisher", "auditor"} {
		set.Keys = append(set.Keys, vectorKey(kid).Public().JWKs(kid)...)
	}
	return append(vectorMust(json.Marshal(set, jsontext.WithIndent("  "))), '\n')
}

func TestConformanceVectorsAreCurrent(t *testing.T) {
	cases := vectorCases()
	files := map[string][]byte{
		"cases.json":     append(vectorMust(json.Marshal(cases, jsontext.WithIndent("  "))), '\n'),
		"trust.jwks":     vectorTrust(),
		"pack/tides.csv": []byte(vectorPackFile),
	}
	for _, c := range cases {
		files[c.File] = []byte(c.artifact)
	}
	for name, want := range files {
		path := filepath.Join(vectorDir, name)
		if *updateVectors {
			if err := os.WriteFile(path, want, 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s is out of date: run go test ./artifact -run Conformance -update", path)
		}
	}
	for _, path := range vectorMust(filepath.Glob(vectorDir + "/*.json")) {
		if files[filepath.Base(path)] == nil {
			t.Errorf("%s is no longer a case", path)
		}
	}
}

func TestConformanceVectors(t *testing.T) { vectorRun(t, vectorDir, nil) }

// vectorRun checks each case of a folder. reasons gives those that its list lacks, by number.
func vectorRun(t *testing.T, dir string, reasons map[string]string) {
	read := func(name string) []byte { return vectorMust(os.ReadFile(filepath.Join(dir, name))) }
	var cases []vectorCase
	if err := json.Unmarshal(read("cases.json"), &cases); err != nil || len(cases) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	store := vectorMust(trust.ParseStore(read("trust.jwks")))
	for _, c := range cases {
		r := Verify(read(c.File), store, VerifyOptions{Now: vectorNow})
		if want := c.Reason + reasons[c.File[:2]]; r.Status != c.Expected || verifyReason(r) != want {
			t.Errorf("%s: got %s %q %v, want %s %q", c.File, r.Status, verifyReason(r), r.Errors, c.Expected, want)
		}
		if _, ok := Recognize(read(c.File)); !ok {
			t.Errorf("%s was not recognised", c.File)
		}
		if r.Kind == Pack && (len(r.Files) == 0) != (r.Status == Invalid) {
			t.Errorf("%s is %s, with %d files", c.File, r.Status, len(r.Files))
		}
	}
}
