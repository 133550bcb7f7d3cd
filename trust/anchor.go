package trust

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/key"
)

// An Anchor is a key that a verifier has chosen to trust. Whatever is left zero
// restricts nothing.
type Anchor struct {
	ID     string // the kid, compared exactly; it may be empty
	Public *key.PublicKey

	Name                string   // for people
	Purposes            []string // such as "publisher" or [SignsRevocations]
	Tenant, Environment string

	// The key is trusted from NotBefore until just before NotAfter.
	NotBefore, NotAfter time.Time
	Revocation          Revocation
}

// Thumbprints returns the key's SHA-256 thumbprint (RFC 7638) in base64url, or
// one for each half of a pair.
func (a Anchor) Thumbprints() (thumbprints []string) {
	for _, j := range a.Public.JWKs("") {
		members := fmt.Sprintf(`{"crv":%q,"kty":%q,"x":%q}`, j.Crv, j.Kty, j.X)
		if j.Pub != "" {
			members = fmt.Sprintf(`{"alg":%q,"kty":%q,"pub":%q}`, j.Alg, j.Kty, j.Pub)
		}
		digest := sha256.Sum256([]byte(members))
		thumbprints = append(thumbprints, base64.RawURLEncoding.EncodeToString(digest[:]))
	}
	return thumbprints
}

// Standing returns [OK], [Revoked], [Expired] or [NotYetValid]. At the zero time,
// only a key that is neither limited in time nor revoked is OK.
func (a Anchor) Standing(at time.Time) Status {
	switch {
	case a.isRevoked() && (at.IsZero() || !at.Before(a.Revocation.Start())):
		return Revoked
	case expired(a.NotAfter, at):
		return Expired
	case !a.NotBefore.IsZero() && at.Before(a.NotBefore):
		return NotYetValid
	}
	return OK
}

// isRevoked reports whether the key has a revocation, even one that has yet to start.
func (a Anchor) isRevoked() bool { return a.Revocation.Reason != "" }

// label names a key that may have no kid.
func (a Anchor) label() string { return cmp.Or(a.ID, a.Public.ID()) }

// halves returns the fingerprint of the key, or of each half of a pair.
func (a Anchor) halves() (fingerprints []key.Fingerprint) {
	ed, ml := a.Public.Halves()
	for _, half := range []*key.PublicKey{ed, ml} {
		if half != nil {
			fingerprints = append(fingerprints, half.Fingerprint())
		}
	}
	return fingerprints
}

func (a Anchor) clone() Anchor {
	a.Purposes = slices.Clone(a.Purposes)
	return a
}

// problem says what is wrong with a, or returns "".
func (a Anchor) problem() string {
	switch {
	case a.Public.Algorithm() == "":
		return "it has no public key"
	case !utf8.ValidString(a.ID) || !utf8.ValidString(a.Name):
		return "its kid and name must be UTF-8"
	case len(a.Purposes) > maxPurposes:
		return fmt.Sprintf("it has more than the limit of %d purposes", maxPurposes)
	case slices.Contains(a.Purposes, ""):
		return "a purpose cannot be empty"
	case !storable(a.NotBefore) || !storable(a.NotAfter):
		return "its window must lie within the years 1 to 9999"
	}
	for _, label := range append([]string{a.Tenant, a.Environment}, a.Purposes...) {
		if !isPlainLabel(label) {
			return fmt.Sprintf("%.80q has white space at an end, or a character that cannot be shown", label)
		}
	}
	if a.Revocation != (Revocation{}) {
		if err := a.Revocation.Validate(); err != nil {
			return err.Error()
		}
	}
	return ""
}

// isPlainLabel reports whether a reader sees all that there is of a tenant, an environment or a purpose.
func isPlainLabel(label string) bool {
	return utf8.ValidString(label) && label == strings.TrimSpace(label) &&
		!strings.ContainsFunc(label, unicode.IsControl)
}

// storable reports whether RFC 3339 can spell t.
func storable(t time.Time) bool {
	year := t.UTC().Year()
	return 1 <= year && year <= 9999
}
