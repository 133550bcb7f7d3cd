package artifact

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// The reasons for which only an artifact's signature can fail. The others are
// those of package trust.
const (
	UnsupportedAlgorithm trust.Status = "unsupported-algorithm" // of the signature, hash or canonical form
	UnsupportedFormat    trust.Status = "unsupported-format"    // Kristal's other shape, which has no payload
	PayloadMismatch      trust.Status = "payload-mismatch"      // payload_hash is not that of the payload
	ContentMismatch      trust.Status = "content-mismatch"      // it signs other content, or another kind
	WrongTenant          trust.Status = "wrong-tenant"
	WrongEnvironment     trust.Status = "wrong-environment"
	WrongPurpose         trust.Status = "wrong-purpose" // its key is trusted only for something other than artifacts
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
	return &flaw{status, fmt.Sprintf(format, args...), at}
}

// A signature is an entry of "signatures", as far as it can be judged without a
// key or a clock.
type signature struct {
	entry, payload      strictjson.Value
	kind                Kind // of the artifact that it lies in
	kid                 string
	required            bool
	tenant, environment string
	flaw                *flaw // if set, the fields below may not be

	alg                            key.Algorithm
	message                        [sha256.Size]byte
	sig                            []byte
	validFrom, validUntil, expires *time.Time
}

// readSignature reads an entry that should sign the content with this kind and digest.
func readSignature(entry strictjson.Value, kind Kind, digest string) *signature {
	required, payload := entry.Get("required"), entry.Get("payload")
	s := &signature{
		entry: entry, payload: payload, kind: kind,
		kid: entry.Get("kid").Text(), required: !required.Exists() || required.True(),
		tenant: payload.Get("tenant_id").Text(), environment: payload.Get("environment").Text(),
	}
	for _, check := range []func() *flaw{s.checkShape, s.readTimes, s.readAlgorithms, s.readProof} {
		if s.flaw = check(); s.flaw != nil {
			return s
		}
	}
	s.flaw = s.checkSubject(kind, digest)
	return s
}

func (s *signature) checkShape() *flaw {
	if id := s.entry.Get("key_id"); !s.payload.Exists() && id.Exists() && s.entry.Get("signature").Exists() {
		s.kid = id.Text()
		return newFlaw(s.entry, UnsupportedFormat,
			"it has Kristal's other signature shape (key_id and signature, with no payload), which keyturn does not read")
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
		if v := object.Get(name); !v.Exists() {
			return newFlaw(object, trust.Malformed, "%s has no %s", subject, name)
		} else if v.Type() != strictjson.String {
			return newFlaw(v, trust.Malformed, "%s must be a string", name)
		}
	}
	return nil
}

func (s *signature) readTimes() (f *flaw) {
	read := func(v strictjson.Value) *time.Time {
		if !v.Exists() {
			return nil
		}
		t, err := parseSignatureTime(v)
		if err != nil && f == nil {
			f = newFlaw(v, trust.Malformed, "%s is %.60s, which is not an RFC 3339 time", v.Name(), v.Raw())
		}
		return &t
	}
	read(s.entry.Get("created"))
	s.validFrom, s.validUntil = read(s.payload.Get("valid_from")), read(s.payload.Get("valid_until"))
	s.expires = read(s.entry.Get("expires"))
	return f
}

func (s *signature) readAlgorithms() *flaw {
	alg, hash := s.entry.Get("alg"), s.entry.Get("hash_alg")
	for _, known := range []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87} {
		if alg.Text() == algName(known) {
			s.alg = known
		}
	}
	if s.alg == "" {
		return newFlaw(alg, UnsupportedAlgorithm, "the algorithm %.60q is not ed25519, ml-dsa-44, ml-dsa-65 or ml-dsa-87", alg.Text())
	}
	if hash.Text() != hashAlg {
		return newFlaw(hash, UnsupportedAlgorithm, "the hash algorithm %.60q is not %s", hash.Text(), hashAlg)
	}
	if inner := s.payload.Get("hash_alg"); inner.Text() != hashAlg {
		return newFlaw(inner, trust.Malformed, "its payload has the hash_alg %.60q, and the signature %q", inner.Text(), hashAlg)
	}
	if label, found := unknownLabel(s.payload); found {
		return newFlaw(label, UnsupportedAlgorithm, "its payload has the unknown %s %.60s", label.Name(), label.Raw())
	}
	return nil
}

func (s *signature) readProof() *flaw {
	sig, declared := s.entry.Get("sig"), s.entry.Get("payload_hash")
	var err error
	// Encoding it again refuses the line ends and spare bits that decoding passes over.
	if s.sig, err = base64.RawURLEncoding.DecodeString(sig.Text()); err != nil || base64.RawURLEncoding.EncodeToString(s.sig) != sig.Text() {
		return newFlaw(sig, trust.Malformed, "sig is not base64url without padding")
	}
	if s.message = s.payload.Digest(); declared.Text() != hashPrefix+hex.EncodeToString(s.message[:]) {
		return newFlaw(declared, PayloadMismatch, "payload_hash is not the hash of its payload, so one of them was changed")
	}
	return nil
}

// checkSubject ties the payload to the artifact that it lies in.
func (s *signature) checkSubject(kind Kind, digest string) *flaw {
	if v := s.payload.Get("artifact_kind"); v.Text() != string(kind) {
		return newFlaw(v, ContentMismatch, "it signs the kind %.60q, and this is %s", v.Text(), kind.noun())
	}
	for _, name := range []string{"content_id", "content_hash"} {
		if v := s.payload.Get(name); !namesDigest(v.Text(), digest) {
			return newFlaw(v, ContentMismatch, "it signs other content: its %s is %.80q", name, v.Text())
		}
	}
	return nil
}

// checkKey reports whether a signature without a flaw was made with public.
func (s *signature) checkKey(public *key.PublicKey) *flaw {
	if public.Algorithm() != s.alg {
		return newFlaw(s.entry.Get("alg"), trust.KeyMismatch, "it names the algorithm %s, and the trusted key is %s", algName(s.alg), algName(public.Algorithm()))
	}
	if !public.Verify(s.message[:], s.sig) {
		return newFlaw(s.entry.Get("sig"), trust.BadSignature, "sig (%d bytes) is not this key's signature of the payload", len(s.sig))
	}
	return nil
}

func (s *signature) checkWindow(now time.Time) *flaw {
	switch {
	case s.validFrom != nil && now.Before(*s.validFrom):
		return newFlaw(s.entry, trust.NotYetValid, "it is not valid before %s", signatureTime(*s.validFrom))
	case s.validUntil != nil && !now.Before(*s.validUntil):
		return newFlaw(s.entry, trust.Expired, "it expired at %s", signatureTime(*s.validUntil))
	case s.expires != nil && !now.Before(*s.expires):
		return newFlaw(s.entry, trust.Expired, "it expired at %s", signatureTime(*s.expires))
	}
	return nil
}

// checkScope holds the payload to a tenant and an environment; "" binds nothing.
func (s *signature) checkScope(who, tenant, environment string) *flaw {
	check := func(status trust.Status, what, got, want string) *flaw {
		switch {
		case want == "" || got == want:
			return nil
		case got == "":
			return newFlaw(s.payload, status, "it names no %s, and %s is bound to %q", what, who, want)
		}
		return newFlaw(s.payload, status, "it is for the %s %.80q, and %s is bound to %q", what, got, who, want)
	}
	if f := check(WrongTenant, "tenant", s.tenant, tenant); f != nil {
		return f
	}
	return check(WrongEnvironment, "environment", s.environment, environment)
}

// parseSignatureTime reads RFC 3339, which allows T and Z in either case.
func parseSignatureTime(v strictjson.Value) (time.Time, error) {
	return text.ParseRFC3339(strings.ToUpper(v.Text()))
}

func signatureTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
