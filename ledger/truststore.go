package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Purpose is the purpose that lets a key of a [trust.Store] sign ledgers and their
// tree heads. A key that lists no purposes may sign them too.
const Purpose = "ledger"

// TrustedKeys returns the keys of a store that may sign ledgers, in the store's
// order. Retired and revoked keys are among them, since old keys verify old entries.
// To have revocations reported, verify with [VerifyOptions.Trust].
func TrustedKeys(store *trust.Store) []Key {
	return anchorsOf(store).keys()
}

// anchors are the keys of a trust store. They are nil if there is no store.
type anchors []trust.Anchor

func anchorsOf(store *trust.Store) anchors { return store.Anchors() }

func signsLedgers(a trust.Anchor) bool {
	return len(a.Purposes) == 0 || slices.Contains(a.Purposes, Purpose)
}

func anchorName(a trust.Anchor) string { return cmp.Or(a.ID, a.Public.ID()) }

// keys returns the anchors that may sign ledgers, as pins.
func (list anchors) keys() []Key {
	var keys []Key
	for _, a := range list {
		// A lone ML-DSA key signs no ledger. In the genesis key's place it is kept,
		// so that it is refused and the next key does not take that place.
		isLoneMLDSA := a.Public.Algorithm().IsMLDSA()
		if signsLedgers(a) && (!isLoneMLDSA || len(keys) == 0) {
			keys = append(keys, Key{ID: a.ID, Public: a.Public})
		}
	}
	return keys
}

// pins returns the given keys and then the store's, less those that the store
// trusts only for other purposes.
func (list anchors) pins(given []Key) ([]Key, *fault.Error) {
	var pins []Key
	for _, k := range given {
		if list.checkPurpose(k.Public) == nil {
			pins = append(pins, k)
		}
	}
	pins = append(pins, list.keys()...)
	if len(pins) == 0 && len(list) > 0 {
		return nil, wrongPurpose(list[0])
	}
	return pins, nil
}

// checkPurpose fails for a key that the store holds, but only for other purposes.
func (list anchors) checkPurpose(public *key.PublicKey) *fault.Error {
	var refusal *fault.Error
	for _, a := range list {
		if !a.Public.Equal(public) {
			continue
		}
		if signsLedgers(a) {
			return nil
		}
		refusal = wrongPurpose(a)
	}
	return refusal
}

// checkSignerPurpose is checkPurpose for whichever of the store's keys made a signature.
func (list anchors) checkSignerPurpose(signedBy func(*key.PublicKey) bool) *fault.Error {
	for _, a := range list {
		if !signsLedgers(a) && signedBy(a.Public) {
			return list.checkPurpose(a.Public)
		}
	}
	return nil
}

func wrongPurpose(a trust.Anchor) *fault.Error {
	return entryFault("wrong-purpose", "the trust store gives %s the purposes %q, and not %q",
		anchorName(a), a.Purposes, Purpose).
		WithHint("only if that key is meant to sign ledgers, add %q to its purposes in the trust store", Purpose)
}

// compromised returns the anchor that reports the theft of a key, or of a half of it.
func (list anchors) compromised(public *key.PublicKey) (trust.Anchor, bool) {
	for _, a := range list {
		reason := a.Revocation.Reason
		if reason != trust.Compromised && reason != trust.Unexplained {
			continue
		}
		if shareHalf(a.Public, public) {
			return a, true
		}
	}
	return trust.Anchor{}, false
}

// standing returns the anchor that lets a key sign ledgers, and its status at a
// time. Of several, one in good standing is preferred. The status is
// [trust.UnknownKey] if there is none.
func (list anchors) standing(public *key.PublicKey, at time.Time) (trust.Anchor, trust.Status) {
	var found trust.Anchor
	status := trust.UnknownKey
	for _, a := range list {
		if !signsLedgers(a) || !a.Public.Equal(public) {
			continue
		}
		found = a
		status = a.Standing(at)
		if status == trust.OK {
			break
		}
	}
	return found, status
}

// checkMaySign returns an error if a store says that a key must not sign for a ledger
// now. The code is "wrong-purpose" if the store trusts it only for other purposes,
// and "key-retired" if the store has revoked it or its window has closed. A key that
// the store does not hold passes, as a planned rotation may have announced it.
func checkMaySign(store *trust.Store, public *key.PublicKey) error {
	list := anchorsOf(store)
	if err := list.checkPurpose(public); err != nil {
		return err.WithKind(fault.Signing)
	}
	a, status := list.standing(public, time.Now())
	if stolen, ok := list.compromised(public); ok {
		a = stolen
		status = trust.Revoked
	}
	if status == trust.Revoked || status == trust.Expired {
		return fault.New(fault.Signing, "key-retired", "in the trust store, %s is %s", anchorName(a), status).
			WithHint("rotate the ledger to a new key, in an emergency if its key is stolen")
	}
	return nil
}

// VerifyTrusted is [Head.Verify] under the keys of a store that may sign ledgers.
// A head by a key that is revoked as compromised fails with the code
// "key-compromised": without the chain, nothing tells it from one that the thief made.
func (h *Head) VerifyTrusted(store *trust.Store) (Key, error) {
	list := anchorsOf(store)
	signer, err := list.verifyHead(h, list.keys())
	if err != nil {
		return Key{}, err
	}
	if a, ok := list.compromised(signer.Public); ok {
		return Key{}, compromisedHead(a)
	}
	return signer, nil
}

// verifyHead is [Head.Verify] with a better reason for a head that a key of another purpose signed.
func (list anchors) verifyHead(h *Head, keys []Key) (Key, *fault.Error) {
	signer, err := h.Verify(keys)
	if err == nil {
		return signer, nil
	}
	refusal := list.checkSignerPurpose(func(public *key.PublicKey) bool {
		_, err := h.Verify([]Key{{Public: public}})
		return err == nil
	})
	if refusal != nil {
		return Key{}, refusal
	}
	return Key{}, fault.From(err, fault.Verification, "bad-head")
}

func compromisedHead(a trust.Anchor) *fault.Error {
	return entryFault("key-compromised", "the head is signed by %s, which is revoked (%s)", anchorName(a), a.Revocation).
		WithHint("a thief can sign heads too: ask for one by the ledger's new key")
}
