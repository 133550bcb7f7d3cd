package key

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"github.com/cloudflare/circl/sign"
	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"
)

// A PrivateKey is a [Signer] whose key is in memory. Only [PrivateKey.Seed] and
// [PrivateKey.MarshalPEM] reveal the secret: fmt, slog and JSON show at most
// the algorithm and the id.
type PrivateKey struct {
	public *PublicKey
	// The secret is behind a function because fmt prints unexported fields by reflection,
	// and under some verbs follows their pointers. Reflection cannot enter a closure.
	secret func() *secret
}

// A secret is the part of a [PrivateKey] that must never be printed.
type secret struct {
	seed     []byte          // nil if the key, or a half of it, came without one
	expanded sign.PrivateKey // ML-DSA only
	ed, ml   *PrivateKey     // a pair's halves
	sign     func(ctx context.Context, message []byte) ([]byte, error)
}

func withSecret(public *PublicKey, s *secret) *PrivateKey {
	return &PrivateKey{
		public: public,
		secret: func() *secret { return s },
	}
}

// Generate makes a key from the system's random source.
func Generate(alg Algorithm) (*PrivateKey, error) {
	size, err := alg.sizes()
	if err != nil {
		return nil, err
	}
	seed := make([]byte, size.seed)
	defer clear(seed)
	_, _ = rand.Read(seed) // documented never to fail
	return NewPrivateKey(alg, seed)
}

// NewPrivateKey derives a key from its seed: 32 bytes, or 64 for a pair.
func NewPrivateKey(alg Algorithm, seed []byte) (*PrivateKey, error) {
	size, err := alg.sizes()
	if err != nil {
		return nil, err
	}
	if len(seed) != size.seed {
		return nil, badKey("an %s seed has %d bytes, and this has %d", alg, size.seed, len(seed))
	}
	switch alg {
	case Ed25519:
		return newEd25519(bytes.Clone(seed))
	case Hybrid:
		return derivePair(seed)
	default:
		public, expanded := alg.scheme().DeriveKey(seed)
		return newMLDSA(alg, public, expanded, bytes.Clone(seed))
	}
}

// derivePair derives each half of a pair from its half of the seed.
func derivePair(seed []byte) (*PrivateKey, error) {
	ed, err := NewPrivateKey(Ed25519, seed[:seedSize])
	if err != nil {
		return nil, err
	}
	ml, err := NewPrivateKey(MLDSA65, seed[seedSize:])
	if err != nil {
		return nil, err
	}
	return NewPrivatePair(ed, ml)
}

// NewExpandedPrivateKey holds an ML-DSA key that has only FIPS 204's expanded
// form. With no seed to derive it from, the key is checked by verifying a trial
// signature, and every later one, since slight damage spoils only some.
func NewExpandedPrivateKey(alg Algorithm, expanded []byte) (*PrivateKey, error) {
	scheme := alg.scheme()
	if scheme == nil {
		return nil, badKey("only an ML-DSA key has an expanded form, and this is %.40q", alg)
	}
	private, err := scheme.UnmarshalBinaryPrivateKey(expanded)
	if err != nil {
		return nil, badKey("an expanded %s key has %d bytes, and this has %d",
			alg, scheme.PrivateKeySize(), len(expanded))
	}
	public, _ := private.Public().(sign.PublicKey)
	k, err := newMLDSA(alg, public, private, nil)
	if err != nil {
		return nil, err
	}
	if _, err := k.Sign(context.Background(), []byte("keyturn key check")); err != nil {
		return nil, badKey("the expanded %s key is damaged: its signatures do not verify", alg)
	}
	return k, nil
}

// NewPrivatePair joins an Ed25519 key and an ML-DSA-65 key into a [Hybrid] key.
func NewPrivatePair(ed, ml *PrivateKey) (*PrivateKey, error) {
	pair, err := PairSigner(ed, ml)
	if err != nil {
		return nil, err
	}
	s := &secret{ed: ed, ml: ml, sign: pair.Sign}
	if seed := ml.secret().seed; seed != nil {
		s.seed = slices.Concat(ed.secret().seed, seed)
	}
	return withSecret(pair.Public(), s), nil
}

func newEd25519(seed []byte) (*PrivateKey, error) {
	private := ed25519.NewKeyFromSeed(seed)
	public, err := NewPublicKey(Ed25519, private[seedSize:])
	if err != nil {
		return nil, err
	}
	signMessage := func(_ context.Context, message []byte) ([]byte, error) {
		return ed25519.Sign(private, message), nil
	}
	return withSecret(public, &secret{seed: seed, sign: signMessage}), nil
}

// newMLDSA wraps an ML-DSA key. If seed is nil, the key verifies each signature
// that it makes; see [NewExpandedPrivateKey].
func newMLDSA(alg Algorithm, derived sign.PublicKey, private sign.PrivateKey, seed []byte) (*PrivateKey, error) {
	raw, err := derived.MarshalBinary()
	if err != nil {
		return nil, badKey("cannot derive the public key: %w", err)
	}
	public, err := NewPublicKey(alg, raw)
	if err != nil {
		return nil, err
	}
	signMessage := func(_ context.Context, message []byte) ([]byte, error) {
		sig := make([]byte, public.sigSize)
		if err := signHedged(private, message, sig); err != nil {
			return nil, signFailed("cannot sign with %s: %w", public.ID(), err)
		}
		if seed == nil && !public.Verify(message, sig) {
			return nil, signFailed("%s is damaged: its signature does not verify", public.ID())
		}
		return sig, nil
	}
	return withSecret(public, &secret{seed: seed, expanded: private, sign: signMessage}), nil
}

// signHedged writes a signature with fresh randomness into sig. It calls each
// parameter set directly, because circl's Scheme.Sign is deterministic.
func signHedged(private sign.PrivateKey, message, sig []byte) error {
	const randomized = true
	switch k := private.(type) {
	case *mldsa44.PrivateKey:
		return mldsa44.SignTo(k, message, nil, randomized, sig)
	case *mldsa65.PrivateKey:
		return mldsa65.SignTo(k, message, nil, randomized, sig)
	case *mldsa87.PrivateKey:
		return mldsa87.SignTo(k, message, nil, randomized, sig)
	}
	return sign.ErrTypeMismatch
}

// Public returns the public key, or nil for a nil or zero key.
func (k *PrivateKey) Public() *PublicKey {
	if k == nil {
		return nil
	}
	return k.public
}

// Sign signs message unless ctx has ended. The error code is "sign-failed".
func (k *PrivateKey) Sign(ctx context.Context, message []byte) ([]byte, error) {
	if k.Public() == nil {
		return nil, signFailed("cannot sign with an empty key")
	}
	if err := ctx.Err(); err != nil {
		return nil, signFailed("cannot sign with %s: %w", k.public.ID(), err)
	}
	return k.secret().sign(ctx, message)
}

// Seed returns a copy of the secret seed, if the key has one.
func (k *PrivateKey) Seed() ([]byte, bool) {
	if k.Public() == nil {
		return nil, false
	}
	seed := k.secret().seed
	return bytes.Clone(seed), seed != nil
}

// Format prints the algorithm and the id, whatever the verb.
func (k PrivateKey) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, k.LogValue().String())
}

// LogValue logs the algorithm and the id.
func (k PrivateKey) LogValue() slog.Value {
	if k.public == nil {
		return slog.StringValue("empty private key")
	}
	return slog.StringValue("private " + string(k.public.alg) + " " + k.public.ID())
}
