package ledger

import (
	"context"
	"crypto/sha3"
	"encoding/hex"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

const headPrefix = "aevum-sth-v1\x00"

// A Head is a signed tree head: a key's statement that the first TreeSize entries
// of a chain have the Merkle root RootHash. Kept apart from the chain, it exposes
// a tail that was cut off or rewritten. It means nothing until [Head.Verify] has
// accepted it.
type Head struct {
	TreeSize  int64
	RootHash  Digest
	Timestamp int64  // Unix seconds, by the signer's clock
	LogID     string // the signer's key id: a label, which selects no key

	signatures headSignatures
	lastDigest Digest
}

// headSignatures holds the remaining members as they are spelled in the file.
type headSignatures struct {
	HashAlg    string  `json:"hash_alg"`
	KeyScheme  string  `json:"key_scheme"`
	Ed25519Sig string  `json:"ed25519_sig"`
	MLDSA65Sig *string `json:"mldsa65_sig"`
	MLDSA65Pub *string `json:"mldsa65_pub"`
	Ed25519Pub string  `json:"ed25519_pub"`
	TSAToken   *string `json:"tsa_token"`
}

// SignHead signs a head over the first size entries of src, with a pair or an
// Ed25519 key. It checks that those entries link up, and not their signatures or
// payloads. Most callers want [VerifyAndSignHead], which checks those too.
func SignHead(
	ctx context.Context, src Source, signer key.Signer, logID string, size int64, now time.Time,
) (*Head, error) {
	h, err := newHead(signer.Public(), logID, size, now)
	if err != nil {
		return nil, err
	}
	var t tree
	err = treeScan(ctx, src, size, func(_ Record, _ *Entry, digest Digest) {
		t.add(digest)
		h.lastDigest = digest
	})
	if err != nil {
		return nil, err
	}
	h.RootHash = t.root()
	if err := h.sign(ctx, signer); err != nil {
		return nil, err
	}
	return h, nil
}

// newHead returns a head that still needs its root and its signatures.
func newHead(public *key.PublicKey, logID string, size int64, now time.Time) (*Head, error) {
	ed, ml := public.Halves()
	if ed == nil {
		return nil, fault.New(fault.Usage, "wrong-algorithm", "a head is signed with %s or %s, and %s is %s",
			key.Hybrid, key.Ed25519, public.ID(), public.Algorithm())
	}
	h := &Head{
		TreeSize:  size,
		Timestamp: now.Unix(),
		LogID:     logID,
		signatures: headSignatures{
			HashAlg:    entryHashAlg,
			KeyScheme:  entryScheme(public),
			Ed25519Pub: hex.EncodeToString(ed.Bytes()),
		},
	}
	if ml != nil {
		h.signatures.MLDSA65Pub = new(hex.EncodeToString(ml.Bytes()))
	}
	return h, nil
}

// sign fills in the head's signatures, and checks them.
func (h *Head) sign(ctx context.Context, signer key.Signer) error {
	signed, err := h.signedBytes()
	if err != nil {
		return err
	}
	ed, ml := key.SignerHalves(signer)
	digest := sha3.Sum256(signed)
	sig, err := ed.Sign(ctx, digest[:])
	if err != nil {
		return fault.From(err, fault.Signing, "sign-failed")
	}
	h.signatures.Ed25519Sig = entryBase64.EncodeToString(sig)
	if ml != nil {
		sig, err := ml.Sign(ctx, signed)
		if err != nil {
			return fault.From(err, fault.Signing, "sign-failed")
		}
		h.signatures.MLDSA65Sig = new(hex.EncodeToString(sig))
	}
	if _, err := h.Verify([]Key{{Public: signer.Public()}}); err != nil {
		return fault.New(fault.Signing, "bad-signature",
			"the backend of %s returned a signature that does not verify", signer.Public().ID())
	}
	return nil
}

// LastDigest returns the digest of the last entry that [SignHead] read. It is zero
// for a head over no entries and for one that was parsed.
//
// Deprecated: Use [VerifyAndSignHead], which compares this digest with the one that it verified.
func (h *Head) LastDigest() Digest { return h.lastDigest }

// headStatement is the members of a head that are signed, in the order of RFC 8785.
type headStatement struct {
	HashAlg   string `json:"hash_alg"`
	KeyScheme string `json:"key_scheme"`
	LogID     string `json:"log_id"`
	RootHash  Digest `json:"root_hash"`
	Timestamp string `json:"timestamp"`
	TreeSize  string `json:"tree_size"`
}

// signedBytes returns what the head's signatures cover. It relies on json.Marshal
// spelling strings as RFC 8785 does.
func (h *Head) signedBytes() ([]byte, error) {
	members, err := json.Marshal(headStatement{
		HashAlg:   h.signatures.HashAlg,
		KeyScheme: h.signatures.KeyScheme,
		LogID:     h.LogID,
		RootHash:  h.RootHash,
		Timestamp: strconv.FormatInt(h.Timestamp, 10),
		TreeSize:  strconv.FormatInt(h.TreeSize, 10),
	})
	if err != nil || len(h.LogID) > maxHeadLogID {
		return nil, fault.New(fault.Usage, "bad-log-id", "a head's log id is UTF-8 of at most %d bytes", maxHeadLogID)
	}
	return append([]byte(headPrefix), members...), nil
}

// Verify returns the pinned key that signed the head. It ignores the keys that
// the head carries, and does not compare the head with any chain.
//
// A hybrid head needs a pinned pair and both signatures. An Ed25519 head needs a
// pinned Ed25519 key that is not also half of a pinned pair.
func (h *Head) Verify(keys []Key) (Key, error) {
	edSig, mlSig, err := h.signatures.decode()
	if err != nil {
		return Key{}, err
	}
	signed, err := h.signedBytes()
	if err != nil {
		return Key{}, err
	}
	digest := sha3.Sum256(signed)
	isHybrid := mlSig != nil
	refusal := entryFault("head-bad-signature", "no pinned key signed this head, whose log id is %q", h.LogID).
		WithHint("pin the key that signed it; if that key is pinned, the head has been altered")
	for _, k := range keys {
		ed, ml := k.Public.Halves()
		if !ed.Verify(digest[:], edSig) {
			continue
		}
		switch {
		case !isHybrid && isHalfOfAPair(keys, ed):
			refusal = entryFault("head-downgraded", "the head has only an Ed25519 signature, by half of a pinned pair").
				WithHint("ask for a head signed by the whole pair")
		case isHybrid && ml == nil:
			refusal = entryFault("head-needs-pair", "the head is signed by a pair, and only its Ed25519 half is pinned").
				WithHint("pin the ML-DSA-65 key as well")
		case isHybrid && !ml.Verify(signed, mlSig):
			refusal = entryFault("head-bad-signature",
				"the head's ML-DSA-65 signature does not verify under %s", k.Public.ID())
		default:
			return k, nil
		}
	}
	return Key{}, refusal
}

func isHalfOfAPair(keys []Key, half *key.PublicKey) bool {
	return slices.ContainsFunc(keys, func(k Key) bool {
		ed, ml := k.Public.Halves()
		return ml != nil && ed.Equal(half)
	})
}

// decode returns the signatures that the scheme calls for. For Ed25519 alone, ml is nil.
func (s *headSignatures) decode() (ed, ml []byte, err error) {
	if s.HashAlg != entryHashAlg {
		return nil, nil, invalidHead("the head's hash_alg is %q, not %s", s.HashAlg, entryHashAlg)
	}
	if s.KeyScheme != entrySchemeEd25519 && s.KeyScheme != entrySchemeHybrid {
		return nil, nil, invalidHead("the head's key_scheme is %q, not %s or %s",
			s.KeyScheme, entrySchemeHybrid, entrySchemeEd25519)
	}
	edSig, ok := decodeEd25519Signature(s.Ed25519Sig)
	if !ok {
		return nil, nil, invalidHead("the head's ed25519_sig is not 64 bytes in unpadded base64url")
	}
	if s.KeyScheme == entrySchemeEd25519 {
		if s.MLDSA65Sig != nil || s.MLDSA65Pub != nil {
			return nil, nil, invalidHead("the head's key_scheme is %s, yet it has ML-DSA members", entrySchemeEd25519)
		}
		return edSig[:], nil, nil
	}
	if s.MLDSA65Sig == nil || *s.MLDSA65Sig == "" {
		return nil, nil, invalidHead("the head's key_scheme is %s, yet it has no mldsa65_sig", entrySchemeHybrid)
	}
	mlSig, ok := decodeLowerHex(nil, *s.MLDSA65Sig)
	if !ok {
		return nil, nil, invalidHead("the head's mldsa65_sig is not hex in lower case")
	}
	return edSig[:], mlSig, nil
}

func invalidHead(format string, args ...any) error {
	return entryFault("head-invalid", format, args...)
}
