package key

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"sync"

	"filippo.io/edwards25519"
	"github.com/cloudflare/circl/sign"

	"github.com/keyturn/keyturn/fault"
)

// A PublicKey verifies signatures. A nil or zero key verifies none.
type PublicKey struct {
	alg         Algorithm
	raw         []byte
	fingerprint Fingerprint
	sigSize     int
	ed, ml      *PublicKey                     // a pair's halves
	expanded    func() (sign.PublicKey, error) // an ML-DSA key's matrix, made on first use
}

// NewPublicKey copies a raw public key. It refuses an Ed25519 key that is not
// the canonical encoding of a point, or whose point has low order.
func NewPublicKey(alg Algorithm, raw []byte) (*PublicKey, error) {
	size, err := alg.sizes()
	if err != nil {
		return nil, err
	}
	if len(raw) != size.publicKey {
		return nil, badKey("an %s public key has %d bytes, and this has %d", alg, size.publicKey, len(raw))
	}
	if alg == Hybrid {
		return parseRawPair(raw)
	}
	k := &PublicKey{
		alg:         alg,
		raw:         bytes.Clone(raw),
		fingerprint: sha256.Sum256(raw),
		sigSize:     size.signature,
	}
	if alg == Ed25519 {
		if err := checkPoint(k.raw); err != nil {
			return nil, err
		}
		return k, nil
	}
	k.expanded = sync.OnceValues(func() (sign.PublicKey, error) {
		return alg.scheme().UnmarshalBinaryPublicKey(k.raw)
	})
	return k, nil
}

// parseRawPair reads an Ed25519 key that is followed by an ML-DSA-65 key.
func parseRawPair(raw []byte) (*PublicKey, error) {
	ed, err := NewPublicKey(Ed25519, raw[:ed25519.PublicKeySize])
	if err != nil {
		return nil, err
	}
	ml, err := NewPublicKey(MLDSA65, raw[ed25519.PublicKeySize:])
	if err != nil {
		return nil, err
	}
	return NewPair(ed, ml)
}

// checkPoint refuses an Ed25519 key that anyone could sign for, and one that is a
// second spelling of another key, which would give that key two fingerprints.
func checkPoint(raw []byte) error {
	point, err := new(edwards25519.Point).SetBytes(raw)
	if err != nil {
		return badKey("the Ed25519 public key is not a point on the curve")
	}
	timesCofactor := new(edwards25519.Point).MultByCofactor(point)
	if timesCofactor.Equal(edwards25519.NewIdentityPoint()) == 1 {
		return fault.New(fault.Malformed, "weak-key",
			"the Ed25519 public key has low order, so anyone could sign for it")
	}
	if !bytes.Equal(point.Bytes(), raw) {
		return badKey("the Ed25519 public key is not in its canonical encoding")
	}
	return nil
}

// NewPair joins an Ed25519 key and an ML-DSA-65 key into a [Hybrid] key.
func NewPair(ed, ml *PublicKey) (*PublicKey, error) {
	if ed.Algorithm() != Ed25519 || ml.Algorithm() != MLDSA65 {
		return nil, badKey("a pair is an Ed25519 key and an ML-DSA-65 key, not %q and %q",
			ed.Algorithm(), ml.Algorithm())
	}
	raw := slices.Concat(ed.raw, ml.raw)
	return &PublicKey{
		alg:         Hybrid,
		raw:         raw,
		fingerprint: sha256.Sum256(raw),
		sigSize:     ed.sigSize + ml.sigSize,
		ed:          ed,
		ml:          ml,
	}, nil
}

// Algorithm returns the key's algorithm, or "" for a nil or zero key.
func (k *PublicKey) Algorithm() Algorithm {
	if k == nil {
		return ""
	}
	return k.alg
}

// Bytes returns a copy of the raw key.
func (k *PublicKey) Bytes() []byte {
	if k == nil {
		return nil
	}
	return bytes.Clone(k.raw)
}

// Fingerprint returns the SHA-256 digest of the raw key.
func (k *PublicKey) Fingerprint() Fingerprint {
	if k == nil {
		return Fingerprint{}
	}
	return k.fingerprint
}

// ID returns the short form of the fingerprint; see [Fingerprint.ID].
func (k *PublicKey) ID() string { return k.Fingerprint().ID() }

// Equal reports whether both are the same key. A nil or zero key equals none.
func (k *PublicKey) Equal(other *PublicKey) bool {
	return k.Algorithm() != "" && k.alg == other.Algorithm() && k.fingerprint == other.fingerprint
}

// Halves returns the two keys of a pair. A single key is returned as the
// result that matches its kind, and the other is nil.
func (k *PublicKey) Halves() (ed, ml *PublicKey) {
	switch k.Algorithm() {
	case "":
		return nil, nil
	case Hybrid:
		return k.ed, k.ml
	case Ed25519:
		return k, nil
	default:
		return nil, k
	}
}

// Verify reports whether sig is the key's signature of message. An ML-DSA key
// is expanded by the first call, so keep the key to verify many signatures.
func (k *PublicKey) Verify(message, sig []byte) bool {
	if k.Algorithm() == "" || len(sig) != k.sigSize {
		return false
	}
	switch k.alg {
	case Ed25519:
		return ed25519.Verify(k.raw, message, sig)
	case Hybrid:
		edSig := sig[:ed25519.SignatureSize]
		mlSig := sig[ed25519.SignatureSize:]
		return k.ed.Verify(message, edSig) && k.ml.Verify(message, mlSig)
	default:
		expanded, err := k.expanded()
		if err != nil {
			return false
		}
		return k.alg.scheme().Verify(expanded, message, sig, nil)
	}
}
