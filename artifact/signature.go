package artifact

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// algName spells an algorithm as a signature's "alg" does.
func algName(alg key.Algorithm) string { return strings.ToLower(string(alg)) }

// A flaw is why a signature fails.
type flaw struct {
	status trust.Status
	detail string
	at     strictjson.Value
}

func newFlaw(at strictjson.Value, status trust.Status, format string, args ...any) *flaw {
	return &flaw{status: status, detail: fmt.Sprintf(format, args...), at: at}
}

// A signature is an entry of "signatures", as far as it can be checked without a
// key or a clock.
type signature struct {
	entry, payload      strictjson.Value
	kind                Kind // of the artifact that it lies in
	kid                 string
	required            bool
	tenant, environment string
	policySet           string
	flaw                *flaw // if set, the fields below may not be

	alg                            key.Algorithm
	message                        [sha256.Size]byte
	sig                            []byte
	validFrom, validUntil, expires *time.Time
}

// readSignature reads an entry that should sign the content with this kind and digest.
func readSignature(entry strictjson.Value, kind Kind, digest string) *signature {
	payload := entry.Get("payload")
	required := entry.Get("required")
	s := &signature{
		entry:       entry,
		payload:     payload,
		kind:        kind,
		kid:         entry.Get("kid").Text(),
		required:    !required.Exists() || required.True(),
		tenant:      payload.Get("tenant_id").Text(),
		environment: payload.Get("environment").Text(),
		policySet:   payload.Get("policy_set_id").Text(),
	}
	s.flaw = s.read(digest)
	return s
}

// read fills in the rest of s, as far as its first flaw.
func (s *signature) read(digest string) *flaw {
	if f := s.checkShape(); f != nil {
		return f
	}
	if f := s.readTimes(); f != nil {
		return f
	}
	if f := s.readAlgorithms(); f != nil {
		return f
	}
	if f := s.readProof(); f != nil {
		return f
	}
	return s.checkSubject(digest)
}

// checkShape checks that the entry and its payload have the members that they need.
func (s *signature) checkShape() *flaw {
	if id := s.entry.Get("key_id"); !s.payload.Exists() && id.Exists() && s.entry.Get("signature").Exists() {
		s.kid = id.Text()
		return newFlaw(s.entry, UnsupportedFormat,
			"it has Kristal's other signature shape (key_id and signature, with no payload), "+
				"which keyturn does not read")
	}
	if f := needStrings(s.entry, "it", "kid", "alg", "hash_alg", "payload_hash", "sig", "created"); f != nil {
		return f
	}
	if s.payload.Type() != strictjson.Object {
		return newFlaw(s.entry, trust.Malformed, "it needs an object named payload")
	}
	if !s.payload.Get(versionMember).Exists() {
		return newFlaw(s.payload, trust.Malformed, "its payload has no %s", versionMember)
	}
	names := []string{"artifact_kind", "artifact_version", "content_id", profileMember, "hash_alg", "content_hash"}
	for _, optional := range []string{"tenant_id", "environment"} {
		if s.payload.Get(optional).Exists() {
			names = append(names, optional)
		}
	}
	return needStrings(s.payload, "its payload", names...)
}

func needStrings(object strictjson.Value, subject string, names ...string) *flaw {
	for _, name := range names {
		v := object.Get(name)
		if !v.Exists() {
			return newFlaw(object, trust.Malformed, "%s has no %s", subject, name)
		}
		if v.Type() != strictjson.String {
			return newFlaw(v, trust.Malformed, "%s must be a string", name)
		}
	}
	return nil
}

func (s *signature) readTimes() *flaw {
	// This time decides nothing, so it need not say in which zone it is.
	created := s.entry.Get("created")
	if _, err := parseSignatureTime(created); err != nil && !errors.Is(err, text.ErrNoOffset) {
		return badTime(created, err)
	}
	var f *flaw
	s.validFrom, f = readOptionalTime(s.payload.Get("valid_from"))
	if f != nil {
		return f
	}
	s.validUntil, f = readOptionalTime(s.payload.Get("valid_until"))
	if f != nil {
		return f
	}
	s.expires, f = readOptionalTime(s.entry.Get("expires"))
	return f
}

// readOptionalTime returns nil for a member that is absent. The zero time would not
// do for that, since a signature can name it.
func readOptionalTime(v strictjson.Value) (*time.Time, *flaw) {
	if !v.Exists() {
		return nil, nil
	}
	t, err := parseSignatureTime(v)
	if err != nil {
		return nil, badTime(v, err)
	}
	return &t, nil
}

func badTime(v strictjson.Value, cause error) *flaw {
	if errors.Is(cause, text.ErrNoOffset) {
		return newFlaw(v, trust.Malformed, "%s is %.60s, which is ambiguous: %v", v.Name(), v.Raw(), text.ErrNoOffset)
	}
	return newFlaw(v, trust.Malformed, "%s is %.60s, which is not an ISO 8601 date and time", v.Name(), v.Raw())
}

func (s *signature) readAlgorithms() *flaw {
	alg := s.entry.Get("alg")
	for _, known := range []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87} {
		if alg.Text() == algName(known) {
			s.alg = known
		}
	}
	if s.alg == "" {
		return newFlaw(alg, UnsupportedAlgorithm,
			"the algorithm %.60q is not ed25519, ml-dsa-44, ml-dsa-65 or ml-dsa-87", alg.Text())
	}
	if hash := s.entry.Get("hash_alg"); hash.Text() != hashAlg {
		return newFlaw(hash, UnsupportedAlgorithm, "the hash algorithm %.60q is not %s", hash.Text(), hashAlg)
	}
	if inner := s.payload.Get("hash_alg"); inner.Text() != hashAlg {
		return newFlaw(inner, trust.Malformed,
			"its payload has the hash_alg %.60q, and the signature %q", inner.Text(), hashAlg)
	}
	if label, found := unknownLabel(s.payload); found {
		return newFlaw(label, UnsupportedAlgorithm, "its payload has the unknown %s %.60s", label.Name(), label.Raw())
	}
	return nil
}

// readProof reads the signature's bytes, and computes the message that they should sign.
func (s *signature) readProof() *flaw {
	written := s.entry.Get("sig")
	sig, err := base64.RawURLEncoding.DecodeString(written.Text())
	// Encoding it again refuses the line ends and spare bits that decoding passes over.
	if err != nil || base64.RawURLEncoding.EncodeToString(sig) != written.Text() {
		return newFlaw(written, trust.Malformed, "sig is not base64url without padding")
	}
	s.sig = sig
	s.message = s.payload.Digest()
	declared := s.entry.Get("payload_hash")
	if declared.Text() != hashPrefix+hex.EncodeToString(s.message[:]) {
		return newFlaw(declared, PayloadMismatch,
			"payload_hash is not the hash of its payload, so one of them was changed")
	}
	return nil
}

// checkSubject ties the payload to the artifact that it lies in.
func (s *signature) checkSubject(digest string) *flaw {
	if v := s.payload.Get("artifact_kind"); v.Text() != string(s.kind) {
		return newFlaw(v, ContentMismatch, "it signs the kind %.60q, and this is %s", v.Text(), s.kind.noun())
	}
	for _, name := range []string{"content_id", "content_hash"} {
		if v := s.payload.Get(name); !namesDigest(v.Text(), digest) {
			return newFlaw(v, ContentMismatch, "it signs other content: its %s is %.80q", name, v.Text())
		}
	}
	return nil
}

func parseSignatureTime(v strictjson.Value) (time.Time, error) {
	return text.ParseISO8601(v.Text())
}

func signatureTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
