package maintain

import (
	"context"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A Mending is the result of [Holder.SignMissing].
type Mending struct {
	// Signed lists the items whose quorum needed one of the holder's keys, each with
	// the result of signing it.
	Signed []Item

	// Review lists those of them that rested on the word of a compromised key.
	Review Review
}

// SignMissing signs each target that lacks its quorum, is unchanged since a registered
// key signed it, and needs a role that one of the holder's keys has. If for any target
// that registered key is compromised, nothing is signed without an agreement.
func (h *Holder) SignMissing(ctx context.Context, targets []catalog.Target, agreement Agreement) (Mending, error) {
	var result Mending
	c, err := h.openForSigners()
	if err != nil {
		return result, err
	}
	m := mender{policy: c.Policy(), signers: h.Signers}
	items := h.inspect(c, targets)

	if unvouched := filter(items, func(it Item) bool { return !isVouchedFor(it) }); len(unvouched) > 0 {
		h.warn(fault.New(fault.Verification, "not-vouched",
			"left alone, since no registered key has signed them as they are: %s", someNames(unvouched)).
			WithHint("keyturn verify says what is wrong with each; review them, then sign them by name"))
	}
	toSign := filter(items, func(it Item) bool { return isVouchedFor(it) && len(m.signersFor(it)) > 0 })

	if suspects := filter(toSign, m.isSuspect); len(suspects) > 0 {
		// An earlier call that was cut off may have signed some suspects. They stay in the
		// token, so that the same one finishes the work.
		token := tokenOf(append(filter(items, m.wasSuspect), suspects...), nil)
		result.Review = Review{Items: suspects, Token: token}
		h.warn(fault.New(fault.Verification, "only-compromised",
			"only a compromised key had signed %s", someNames(suspects)).
			WithHint("its thief could have too; compare them with a copy that you trust before you release them"))
		if err := agreement.check(result.Review, "nothing was signed"); err != nil {
			return result, err
		}
	}
	recorded, _ := c.Recorded() // a damaged entry is only one that is not there
	result.Signed, err = h.signAsInspected(ctx, c, resigning{
		verb:       "signing",
		items:      toSign,
		signersFor: m.signersFor,
		isRecorded: setOf(subjectsOf(recorded)),
	})
	return result, err
}

// isVouchedFor reports whether a registered key has signed the item as it is now.
func isVouchedFor(it Item) bool {
	return it.hasSignature(func(s catalog.Signature) bool { return s.Intact })
}

// A mender decides what some signers can do for inspected items.
type mender struct {
	policy  *trust.Policy
	signers keyring
}

// signersFor returns as many of the signers as the item's quorum can use.
func (m mender) signersFor(it Item) []key.Signer {
	var chosen []key.Signer
	for _, need := range it.Result.Missing {
		for _, signer := range m.signers {
			k, _ := m.policy.Key(signer.Public().Fingerprint().String())
			if need.Count > 0 && k.Role == need.Role && !it.Result.SignedBy(k.ID) {
				chosen = append(chosen, signer)
				need.Count--
			}
		}
	}
	return chosen
}

// isSuspect reports whether a compromised key signed the item and no signature counts.
// Retired and expired keys are no comfort, since a thief who took a keystore has those too.
func (m mender) isSuspect(it Item) bool {
	return m.signedByCompromised(it) && !it.hasSignature(counts)
}

// wasSuspect reports whether the item would be suspect but for our own signatures.
func (m mender) wasSuspect(it Item) bool {
	byOthers := it.hasSignature(func(s catalog.Signature) bool {
		k, _ := m.policy.Key(s.KeyID)
		return counts(s) && m.signers.find(k) == nil
	})
	return m.signedByCompromised(it) && it.hasSignature(counts) && !byOthers
}

func (m mender) signedByCompromised(it Item) bool {
	return it.hasSignature(func(s catalog.Signature) bool {
		k, _ := m.policy.Key(s.KeyID)
		return s.Intact && k.Reason == trust.Compromised
	})
}

func counts(s catalog.Signature) bool { return s.Status == trust.OK }
