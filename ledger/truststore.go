package ledger

import (
	"cmp"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// Purpose is the purpose that lets a key of a [trust.Store] sign ledgers and their
// tree heads. [trust.Anchor.SignsLedgers] says which other keys may.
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

func anchorName(a trust.Anchor) string { return cmp.Or(a.ID, a.Public.ID()) }

// keys returns the anchors that may sign ledgers, as pins.
func (list anchors) keys() []Key {
	var keys []Key
	for _, a := range list {
		// A lone ML-DSA key signs no ledger. In the genesis key's place it is kept,
		// so that it is refused and the next key does not take that place.
		isLoneMLDSA := a.Public.Algorithm().IsMLDSA()
		if a.SignsLedgers() && (!isLoneMLDSA || len(keys) == 0) {
			keys = append(keys, Key{ID: a.ID, Public: a.Public})
		}
	}
	return keys
}

// freeFormGenesis returns the store's first key if it has only free-form purposes, such
// as "audit". Stores were written so before a purpose for ledgers was defined. That key
// may begin a ledger and sign heads, but it may not take a ledger over.
func (list anchors) freeFormGenesis() (trust.Anchor, bool) {
	if len(list) == 0 {
		return trust.Anchor{}, false
	}
	first := list[0]
	if !first.HasOnlyFreeFormPurposes() || first.Public.Algorithm().IsMLDSA() {
		return trust.Anchor{}, false
	}
	return first, true
}

func (list anchors) isFreeFormGenesis(public *key.PublicKey) bool {
	first, ok := list.freeFormGenesis()
	return ok && first.Public.Equal(public)
}

// pins returns the given keys and then the store's, less those that the store
// trusts only for other purposes. The first is the genesis key.
func (list anchors) pins(given []Key) ([]Key, *fault.Error) {
	var pins []Key
	for i, k := range given {
		if list.checkPurpose(k.Public) == nil || i == 0 && list.isFreeFormGenesis(k.Public) {
			pins = append(pins, k)
		}
	}
	if first, ok := list.freeFormGenesis(); ok && len(pins) == 0 {
		pins = append(pins, Key{ID: first.ID, Public: first.Public})
	}
	pins = append(pins, list.keys()...)
	if len(pins) == 0 && len(list) > 0 {
		return nil, wrongPurpose(list[0])
	}
	return pins, nil
}

// firstKey returns the key that the caller put first, which [anchors.pins] may pass over.
func (list anchors) firstKey(given []Key) *key.PublicKey {
	if len(given) > 0 {
		return given[0].Public
	}
	return list[0].Public
}

// checkPurpose fails for a key that the store holds, but only for other purposes.
func (list anchors) checkPurpose(public *key.PublicKey) *fault.Error {
	var refusal *fault.Error
	for _, a := range list {
		if !a.Public.Equal(public) {
			continue
		}
		if a.SignsLedgers() {
			return nil
		}
		refusal = wrongPurpose(a)
	}
	return refusal
}

// checkSignerPurpose is checkPurpose for whichever of the store's keys made a signature.
func (list anchors) checkSignerPurpose(signedBy func(*key.PublicKey) bool) *fault.Error {
	for _, a := range list {
		if !a.SignsLedgers() && signedBy(a.Public) {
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

// freeFormWarning is the warning for a signature by the store's [anchors.freeFormGenesis].
func freeFormWarning(refusal *fault.Error) *fault.Error {
	return entryFault(refusal.Code, "%s; it counts only because it is the store's first key", refusal.Message).
		WithHint("%s", refusal.Hint)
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
	for i, a := range list {
		maySign := a.SignsLedgers() || i == 0 && list.isFreeFormGenesis(public)
		if !maySign || !a.Public.Equal(public) {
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

// isCurrent reports whether a key may sign ledgers and is in good standing at a time.
func (list anchors) isCurrent(public *key.PublicKey, at time.Time) bool {
	if _, stolen := list.compromised(public); stolen {
		return false
	}
	_, status := list.standing(public, at)
	return status == trust.OK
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
	return list.checkNotRetired(public)
}

// checkMaySignHead is checkMaySign for a tree head, which a genesis key of free-form
// purposes may sign too.
func checkMaySignHead(store *trust.Store, public *key.PublicKey) error {
	list := anchorsOf(store)
	if list.isFreeFormGenesis(public) {
		return list.checkNotRetired(public)
	}
	return checkMaySign(store, public)
}

func (list anchors) checkNotRetired(public *key.PublicKey) error {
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
