package delegate

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/zeebo/blake3"
	"golang.org/x/crypto/argon2"
)

// These tests spell the bytes out as docs/requests-format.md does.

func TestSignedBytes(t *testing.T) {
	root, app := base64.StdEncoding.EncodeToString(rootKey.Public().Bytes()), base64.StdEncoding.EncodeToString(appKey.Public().Bytes())
	permit := `{"@type":"Permit","additionalType":"atlas:delegatedKey","identifier":{"@type":"PropertyValue","propertyID":"delegatedKey","value":"` + app +
		`"},"potentialAction":[{"@type":"Action","object":{"@type":"Write"}}],"validFrom":"2026-06-01T12:00:00.000Z","validUntil":"2026-06-01T13:00:00.000Z"}`
	if got := permitFor(rootKey, " Write,,Write"); string(got.Data) != permit || !rootKey.Public().Verify([]byte(permit), must(base64.StdEncoding.DecodeString(got.Signature))) {
		t.Errorf("the Permit is %s", got.Data)
	}

	message := fmt.Sprintf("atlas-request-v1\n1780315200000\nPOST\napi.example\n/notes?a=1&b=%%41\n%x\n%s\n%x", sha256.Sum256([]byte("hello")), root, sha256.Sum256([]byte(permit)))
	signature, _ := strings.CutPrefix(signed(newSession(), epoch).Header.Get(SignatureHeader), "t=1780315200000; s=")
	if !ed25519.Verify(appKey.Public().Bytes(), []byte(message), must(base64.StdEncoding.DecodeString(signature))) {
		t.Error("the request's signature is over other bytes")
	}

	var work workData
	if err := json.Unmarshal(rootWork().Data, &work); err != nil {
		t.Fatal(err)
	}
	password := "atlas-pow-v1\n" + root + "\n2026-06-01T12:00:00.000Z\n2027-06-01T12:00:00.000Z"
	if out := argon2.IDKey([]byte(password), must(hex.DecodeString(work.Identifier.Value)), 2, 19456, 1, 32); out[0]>>6 != 0 {
		t.Errorf("the work gives %x", out)
	}
}

func TestEnvelope(t *testing.T) {
	const data = `{"@context":"https://schema.org","@type":"Message","text":"<é>"}`
	now, s := epoch, newSession()
	sealed := must(s.Seal(t.Context(), []byte(`{"text": "<\u00e9>", "@type": "Message", "@context": "https://schema.org"}`), epoch.Add(time.Minute)))

	sum := sha256.Sum256([]byte(data))
	cid := "b" + strings.ToLower(strings.TrimRight(base32.StdEncoding.EncodeToString(append([]byte{1, 0x55, 0x12, 0x20}, sum[:]...)), "="))
	hash := blake3.Sum256([]byte(`{"author":{"PublicKey":"` + s.rootText + `"},"contentHash":"` + cid + `","data":` + data +
		`,"encryptedData":null,"encryptionNonce":null,"expiresAt":"2026-06-01T12:01:00.000Z","kemCiphertext":null,"recipientHash":null}`))
	if want := `"hash":"` + hex.EncodeToString(hash[:]); !strings.Contains(string(sealed), want) || !strings.HasPrefix(cid, "bafkrei") {
		t.Errorf("the envelope lacks %s", want)
	}

	v := verifierAt(&now, Config{})
	if got, id, err := v.Open(sealed, "Write"); string(got) != data || id.Root != HashKey(rootKey.Public()) || err != nil {
		t.Fatalf("%s, %v", got, err)
	}
	for _, c := range [][3]string{
		{"<é>", "<e>", "bad-signature"},
		{"12:01:00", "12:02:00", "bad-signature"},
		{`"expiresAt"`, `"expired"`, "bad-signature"},
		{`"hash":"`, `"hash":"0`, "bad-signature"},
		{`"hash"`, `"encryptedData":"x","hash"`, "encrypted-envelope"},
		{`"hash"`, `"data":{},"hash"`, "bad-envelope"},
		{`"proofs"`, `"linksTo"`, "bad-proofs"},
		{`"hash"`, `"encryptedData":null,"linksTo":[],"hash"`, ""},
	} {
		if got, _, err := v.Open([]byte(strings.Replace(string(sealed), c[0], c[1], 1))); code(err) != c[2] || err != nil && got != nil {
			t.Errorf("%v: %v", c, err)
		}
	}
	if _, _, err := v.Open(sealed, "Admin"); code(err) != "scope-missing" {
		t.Error(err)
	}
	now = epoch.Add(time.Minute)
	if _, _, err := v.Open(sealed); code(err) != "envelope-expired" {
		t.Error(err)
	}
}

func TestTheLargestPermitFitsARemoteSigner(t *testing.T) {
	var scopes []string
	for i := range maxScopes {
		scopes = append(scopes, fmt.Sprintf("S%0*d", maxScopeLen-1, i))
	}
	if size := len(permitFor(rootKey, scopes...).Data); size >= 4096 {
		t.Errorf("it has %d bytes", size)
	}
	for _, bad := range []string{"*", "1A", "A B", "é", "A_B", strings.Join(scopes, ",") + ",More"} {
		if _, err := ParseScopes(bad); err == nil {
			t.Errorf("%.20q was accepted", bad)
		}
	}
}

func TestSessionShowsNoSecret(t *testing.T) {
	s := newSession()
	seed, _ := appKey.Seed()
	marshalled, _ := json.Marshal(s) // it may well refuse
	shown := fmt.Sprintf("%v %+v %#v %s", s, *s, *s, marshalled)
	for _, secret := range []string{encodeBase64(seed), hex.EncodeToString(seed), strings.Trim(fmt.Sprintf("%d", seed), "[]")} {
		if strings.Contains(shown, secret) {
			t.Error("the seed is shown")
		}
	}
	if again := must(ParseSession(must(s.Encode()), epoch)); again.Identity().Delegated != s.Identity().Delegated {
		t.Error("the session does not survive encoding")
	}
}
