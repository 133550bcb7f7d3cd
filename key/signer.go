package key

import (
	"context"
	"crypto/ed25519"
	"slices"

	"github.com/keyturn/keyturn/fault"
)

// A Signer signs with one key, wherever that key is kept. It must be safe for
// concurrent use.
type Signer interface {
	// Public returns the key that verifies the signatures.
	Public() *PublicKey
	// Sign signs the whole message, never a digest that stands for it.
	Sign(ctx context.Context, message []byte) ([]byte, error)
}

// PairSigner joins an Ed25519 signer and an ML-DSA-65 signer, which may be in
// different backends, into a [Hybrid] signer.
func PairSigner(ed, ml Signer) (Signer, error) {
	if ed == nil || ml == nil {
		return nil, badKey("a pair needs both an Ed25519 signer and an ML-DSA-65 signer")
	}
	public, err := NewPair(ed.Public(), ml.Public())
	if err != nil {
		return nil, err
	}
	return &pairSigner{public, ed, ml}, nil
}

// SignerHalves is to a signer what [PublicKey.Halves] is to a key. The halves
// of a [Hybrid] signer that this package did not make each ask it for a whole
// signature and keep their own part.
func SignerHalves(s Signer) (ed, ml Signer) {
	if s == nil {
		return nil, nil
	}
	public := s.Public()
	switch alg := public.Algorithm(); {
	case alg == Ed25519:
		return s, nil
	case alg.IsMLDSA():
		return nil, s
	case alg != Hybrid:
		return nil, nil
	}
	switch s := s.(type) {
	case *pairSigner:
		return s.ed, s.ml
	case *PrivateKey:
		return s.secret().ed, s.secret().ml
	}
	return &halfSigner{s, public.ed, 0}, &halfSigner{s, public.ml, ed25519.SignatureSize}
}

type pairSigner struct {
	public *PublicKey
	ed, ml Signer
}

func (p *pairSigner) Public() *PublicKey { return p.public }

func (p *pairSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	first, err := signSized(ctx, p.ed, message)
	if err != nil {
		return nil, err
	}
	second, err := signSized(ctx, p.ml, message)
	if err != nil {
		return nil, err
	}
	return slices.Concat(first, second), nil
}

type halfSigner struct {
	pair   Signer
	public *PublicKey
	offset int
}

func (h *halfSigner) Public() *PublicKey { return h.public }

func (h *halfSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	sig, err := signSized(ctx, h.pair, message)
	if err != nil {
		return nil, err
	}
	return slices.Clone(sig[h.offset:][:h.public.sigSize]), nil
}

// signSized refuses a signature that could not be joined or cut in its place.
func signSized(ctx context.Context, s Signer, message []byte) ([]byte, error) {
	sig, err := s.Sign(ctx, message)
	if err != nil {
		return nil, err
	}
	if k := s.Public(); len(sig) != k.sigSize {
		return nil, signFailed("%s gave a signature of %d bytes, and %s has %d", k.ID(), len(sig), k.alg, k.sigSize)
	}
	return sig, nil
}

func signFailed(format string, args ...any) error {
	return fault.New(fault.Signing, "sign-failed", format, args...)
}
