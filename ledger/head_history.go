package ledger

import (
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// CheckHistory is [Head.CheckSigner] under a key history, for the ledger with that name.
// The caller has checked the history's pin and expiry.
//
// A head that differs from a seal of the same size fails ("root-mismatch"). One that equals
// a seal is reported as sealed. It stays valid if its key is compromised, and that key need
// not be registered. Any other head must be signed by a key that is registered for the ledger.
func (h *Head) CheckHistory(
	history *trust.History, ledger string, opts SignerOptions,
) (sealed bool, warnings []*fault.Error, err error) {
	r, refusal := newRegistry(history, ledger)
	if refusal != nil {
		return false, nil, refusal
	}
	for _, seal := range r.seals {
		if seal.Size != h.TreeSize {
			continue
		}
		if seal.Root != h.RootHash {
			return false, nil, entryFault("root-mismatch",
				"record %d of the key history seals another head of %d entries", seal.Version, seal.Size).
				WithHint("the head is of a rewritten ledger, or not of the ledger %s", ledger)
		}
		sealed = true
	}
	signer, refusal := r.headSigner(h, sealed)
	if refusal != nil {
		return false, nil, refusal
	}
	if sealed {
		return true, nil, nil
	}
	warnings, err = r.anchors.checkHeadStanding(signer, opts)
	return false, warnings, err
}

// headSigner returns the key that signed a head for this ledger.
func (r *registry) headSigner(h *Head, sealed bool) (Key, *fault.Error) {
	keys := r.anchors.keys()
	if own := h.carriedKey(); sealed && own != nil && r.checkUse(own) == nil {
		keys = append(keys, Key{Public: own})
	}
	signer, err := h.Verify(keys)
	if err == nil {
		return signer, nil
	}
	if refusal := r.checkSignerUse(h.signedBy); refusal != nil {
		return Key{}, refusal
	}
	return Key{}, fault.From(err, fault.Verification, "bad-head").
		WithHint("unless it has been altered, ask for a head that is sealed, or is by a key registered for the ledger %s",
			r.name)
}

// carriedKey returns the key that the head names as its signer's, or nil if that is unusable.
func (h *Head) carriedKey() *key.PublicKey {
	spelled := rotationPayload{NewEd25519Pub: h.signatures.Ed25519Pub}
	if h.signatures.MLDSA65Pub != nil {
		spelled.NewMLDSA65Pub = *h.signatures.MLDSA65Pub
	}
	public, _ := announcedKey(spelled) // a head spells its key as a rotation does
	return public
}
