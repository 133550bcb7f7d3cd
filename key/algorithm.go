package key

import (
	"crypto/ed25519"
	"strings"

	"github.com/cloudflare/circl/sign"
	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"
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

// scheme returns the implementation of an ML-DSA algorithm, and nil for any other.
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

// sizes holds the lengths, in bytes, of an algorithm's raw values.
type sizes struct {
	publicKey int
	signature int
	seed      int
}

// sizes fails only if the algorithm is unknown.
func (a Algorithm) sizes() (sizes, error) {
	switch a {
	case MLDSA44, MLDSA65, MLDSA87:
		scheme := a.scheme()
		return sizes{publicKey: scheme.PublicKeySize(), signature: scheme.SignatureSize(), seed: seedSize}, nil
	case Ed25519:
		return sizes{publicKey: ed25519.PublicKeySize, signature: ed25519.SignatureSize, seed: seedSize}, nil
	case Hybrid:
		return sizes{
			publicKey: ed25519.PublicKeySize + mldsa65.PublicKeySize,
			signature: ed25519.SignatureSize + mldsa65.SignatureSize,
			seed:      2 * seedSize,
		}, nil
	default:
		return sizes{}, unknownAlgorithm(a)
	}
}

func withoutSpaces(s string) string { return strings.Join(strings.Fields(s), "") }
