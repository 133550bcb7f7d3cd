package key

import (
	"context"
	"crypto/ed25519"
	"slices"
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
	return &pairSigner{public: public, ed: ed, ml: ml}, nil
}

// SignerHalves is to a signer what [PublicKey.Halves] is to a key. The halves
// of a [Hybrid] signer that this package did not make each ask it for a whole
// signature and keep their own part.
func SignerHalves(s Signer) (ed, ml Signer) {
	if s == nil {
		return nil, nil
	}
	public := s.Public()
	alg := public.Algorithm()
	switch {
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
	ed = &halfSigner{pair: s, public: public.ed, offset: 0}
	ml = &halfSigner{pair: s, public: public.ml, offset: ed25519.SignatureSize}
	return ed, ml
}

// A pairSigner signs with each of two keys, and joins the signatures.
type pairSigner struct {
	public *PublicKey
	ed, ml Signer
}

func (p *pairSigner) Public() *PublicKey { return p.public }

func (p *pairSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	edSig, err := signAndCheckSize(ctx, p.ed, message)
	if err != nil {
		return nil, err
	}
	mlSig, err := signAndCheckSize(ctx, p.ml, message)
	if err != nil {
		return nil, err
	}
	return slices.Concat(edSig, mlSig), nil
}

// A halfSigner signs with a whole pair, and keeps one half's part of the signature.
type halfSigner struct {
	pair   Signer
	public *PublicKey // of the half
	offset int        // where the half's part starts
}

func (h *halfSigner) Public() *PublicKey { return h.public }

func (h *halfSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	sig, err := signAndCheckSize(ctx, h.pair, message)
	if err != nil {
		return nil, err
	}
	return slices.Clone(sig[h.offset : h.offset+h.public.sigSize]), nil
}

// signAndCheckSize refuses a signature of the wrong length. A pair's signature has
// no separator, so only the lengths say where its halves are.
func signAndCheckSize(ctx context.Context, s Signer, message []byte) ([]byte, error) {
	sig, err := s.Sign(ctx, message)
	if err != nil {
		return nil, err
	}
	k := s.Public()
	if len(sig) != k.sigSize {
		return nil, signFailed("%s gave a signature of %d bytes, and %s has %d", k.ID(), len(sig), k.alg, k.sigSize)
	}
	return sig, nil
}
