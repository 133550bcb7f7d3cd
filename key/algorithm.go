// Package key holds the keys that every keyturn format signs and verifies
// with: ML-DSA (FIPS 204), Ed25519 (RFC 8032), and a pair of the two.
//
// ML-DSA is used in its pure, hedged form with an empty context. A pair's raw
// public key, seed and signature are each the Ed25519 one followed by the
// ML-DSA-65 one, and its signature is valid only if both halves are.
//
// Keys are immutable and safe for concurrent use. They are written as PEM (SPKI
// and PKCS#8, RFC 8410 and RFC 9881), and public keys also as a [JWK].
//
// A key that cannot be read is a [fault.Malformed] with the code "bad-key",
// "weak-key", "unsupported-key", "encrypted-key" or "private-key". No error
// quotes key material.
package key

import (
	"crypto/ed25519"
	"strings"

	"github.com/cloudflare/circl/sign"
	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"

	"github.com/keyturn/keyturn/fault"
)

// An Algorithm is a signature scheme, spelled as keyturn writes it.
type Algorithm string

// The supported algorithms.
const (
	MLDSA44 Algorithm = "ML-DSA-44"
	MLDSA65 Algorithm = "ML-DSA-65"
	MLDSA87 Algorithm = "ML-DSA-87"
	Ed25519 Algorithm = "Ed25519"
	Hybrid  Algorithm = "Ed25519+ML-DSA-65"
)

// seedSize is the length of the seed of any single key.
const seedSize = 32

// ParseAlgorithm reads an algorithm's name in any case, ignoring spaces. An
// unknown name is a [fault.Usage] with the code "unknown-algorithm".
func ParseAlgorithm(name string) (Algorithm, error) {
	bare := withoutSpaces(name)
	for _, a := range []Algorithm{MLDSA44, MLDSA65, MLDSA87, Ed25519, Hybrid} {
		if strings.EqualFold(bare, string(a)) {
			return a, nil
		}
	}
	return "", unknownAlgorithm(Algorithm(name))
}

// IsMLDSA reports whether a is ML-DSA alone, which [Hybrid] is not.
func (a Algorithm) IsMLDSA() bool { return a.scheme() != nil }

// scheme returns nil unless a is ML-DSA alone.
func (a Algorithm) scheme() sign.Scheme {
	switch a {
	case MLDSA44:
		return mldsa44.Scheme()
	case MLDSA65:
		return mldsa65.Scheme()
	case MLDSA87:
		return mldsa87.Scheme()
	default:
		return nil
	}
}

// sizes returns the lengths of a raw public key, a signature and a seed.
func (a Algorithm) sizes() (public, signature, seed int, err error) {
	switch s := a.scheme(); {
	case s != nil:
		return s.PublicKeySize(), s.SignatureSize(), seedSize, nil
	case a == Ed25519:
		return ed25519.PublicKeySize, ed25519.SignatureSize, seedSize, nil
	case a == Hybrid:
		return ed25519.PublicKeySize + mldsa65.PublicKeySize, ed25519.SignatureSize + mldsa65.SignatureSize, 2 * seedSize, nil
	}
	return 0, 0, 0, unknownAlgorithm(a)
}

func unknownAlgorithm(a Algorithm) error {
	return fault.New(fault.Usage, "unknown-algorithm",
		"unknown algorithm %.40q: the choices are ml-dsa-44, ml-dsa-65, ml-dsa-87, ed25519 and ed25519+ml-dsa-65", string(a))
}

func badKey(format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-key", format, args...)
}

func withoutSpaces(s string) string { return strings.Join(strings.Fields(s), "") }
