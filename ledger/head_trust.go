package ledger

import (
	"cmp"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// SignerOptions are the settings of [Head.CheckSigner].
type SignerOptions struct {
	// At is when the standing of the store's keys is judged; now by default.
	At time.Time

	// Older says that this is the older head of a consistency proof. It adds nothing to
	// what the newer head vouches for, so "key-compromised" is only a warning.
	Older bool
}

// CheckSigner is [Head.Verify] under the keys of a store that may sign ledgers.
// A head by a key that is revoked as compromised fails with the code
// "key-compromised": without the chain, nothing tells it from one that the thief made.
//
// The warnings are "key-not-current" for a key that is otherwise revoked or is outside
// its window, and "wrong-purpose" for a first key that has only free-form purposes.
func (h *Head) CheckSigner(store *trust.Store, opts SignerOptions) (warnings []*fault.Error, err error) {
	_, warnings, err = h.checkSigner(anchorsOf(store), opts)
	return warnings, err
}

// VerifyTrusted is [Head.CheckSigner] for a caller that needs the key and not the warnings.
func (h *Head) VerifyTrusted(store *trust.Store) (Key, error) {
	signer, _, err := h.checkSigner(anchorsOf(store), SignerOptions{})
	return signer, err
}

func (h *Head) checkSigner(list anchors, opts SignerOptions) (Key, []*fault.Error, error) {
	pins, err := list.pins(nil)
	if err != nil {
		return Key{}, nil, err
	}
	signer, err := list.verifyHead(h, pins)
	if err != nil {
		return Key{}, nil, err
	}
	var warnings []*fault.Error
	if refusal := list.checkPurpose(signer.Public); refusal != nil {
		warnings = append(warnings, freeFormWarning(refusal))
	}
	doubts, failure := list.checkHeadStanding(signer, opts)
	if failure != nil {
		return Key{}, nil, failure
	}
	return signer, append(warnings, doubts...), nil
}

// checkHeadStanding returns what is known against a head's signer, as warnings or as a failure.
func (list anchors) checkHeadStanding(signer Key, opts SignerOptions) ([]*fault.Error, error) {
	if a, stolen := list.compromised(signer.Public); stolen {
		if !opts.Older {
			return nil, compromisedHead(a)
		}
		return []*fault.Error{compromisedHeadWarning(a)}, nil
	}
	var warnings []*fault.Error
	if warning := list.headNotCurrent(signer, cmp.Or(opts.At, time.Now())); warning != nil {
		warnings = append(warnings, warning)
	}
	return warnings, nil
}

func (h *Head) signedBy(public *key.PublicKey) bool {
	_, err := h.Verify([]Key{{Public: public}})
	return err == nil
}

// headNotCurrent returns a warning if the store has a head's signer, but not in good standing.
func (list anchors) headNotCurrent(signer Key, at time.Time) *fault.Error {
	a, status := list.standing(signer.Public, at)
	if status == trust.OK || status == trust.UnknownKey {
		return nil
	}
	return entryFault("key-not-current",
		"the head is signed by %s, and in the trust store it is %s", anchorName(a), status).
		WithHint("nothing shows that this key ever held the ledger: ask for a head by the ledger's current key")
}

// verifyHead is [Head.Verify] with a better reason for a head that a key of another purpose signed.
func (list anchors) verifyHead(h *Head, keys []Key) (Key, *fault.Error) {
	signer, err := h.Verify(keys)
	if err == nil {
		return signer, nil
	}
	if refusal := list.checkSignerPurpose(h.signedBy); refusal != nil {
		return Key{}, refusal
	}
	return Key{}, fault.From(err, fault.Verification, "bad-head")
}

func compromisedHead(a trust.Anchor) *fault.Error {
	return entryFault("key-compromised", "the head is signed by %s, which is revoked (%s)", anchorName(a), a.Revocation).
		WithHint("a thief can sign heads too: ask for one by the ledger's new key")
}

func compromisedHeadWarning(a trust.Anchor) *fault.Error {
	return compromisedHead(a).WithHint("rely on it only if you have had it since before the theft")
}
