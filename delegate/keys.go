package delegate

import (
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/zeebo/blake3"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A KeyHash is the BLAKE3 digest of a raw public key. It is how Atlas names keys.
type KeyHash [32]byte

// HashKey returns a key's hash.
func HashKey(pub *key.PublicKey) KeyHash { return blake3.Sum256(pub.Bytes()) }

// String returns 64 hex digits in lower case.
func (h KeyHash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText writes h as [KeyHash.String] does.
func (h KeyHash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads 64 hex digits in any case.
func (h *KeyHash) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(raw) != len(h) {
		return fault.New(fault.Malformed, "bad-key-hash", "%.80q is not a key's hash of 64 hex digits", text)
	}
	*h = KeyHash(raw)
	return nil
}

var strictBase64 = base64.StdEncoding.Strict()

func encodeBase64(raw []byte) string { return base64.StdEncoding.EncodeToString(raw) }

// decodeBase64 accepts only text that encodes back to itself.
func decodeBase64(text string) ([]byte, bool) {
	raw, err := strictBase64.DecodeString(text)
	return raw, err == nil && strictBase64.EncodedLen(len(raw)) == len(text)
}

// parseKey reads a public key in base64. No header names an algorithm, so the
// length selects it.
func parseKey(text string) (*key.PublicKey, error) {
	raw, ok := decodeBase64(text)
	if !ok {
		return nil, refuse("bad-key", "a public key is not standard padded base64")
	}
	var alg key.Algorithm
	switch len(raw) {
	case 32:
		alg = key.Ed25519
	case 1312:
		alg = key.MLDSA44
	case 1952:
		alg = key.MLDSA65
	case 2592:
		alg = key.MLDSA87
	case 1793:
		return nil, refuse("unsupported-algorithm", "Falcon-1024 is not supported")
	default:
		return nil, refuse("unsupported-algorithm",
			"a public key of %d bytes is neither Ed25519 nor ML-DSA", len(raw))
	}
	pub, err := key.NewPublicKey(alg, raw)
	if err != nil {
		return nil, refuse("bad-key", "%v", err)
	}
	return pub, nil
}

// checkRootAlgorithm refuses a key, such as a hybrid pair, that the headers cannot carry.
func checkRootAlgorithm(pub *key.PublicKey) error {
	alg := pub.Algorithm()
	if alg == key.Ed25519 || alg.IsMLDSA() {
		return nil
	}
	return fault.New(fault.Usage, "unsupported-algorithm",
		"delegation takes a single key, Ed25519 or ML-DSA, and not %q", alg).
		WithHint("make one with: keyturn keys new root --algorithm ml-dsa-44")
}
