package ledger

import (
	"fmt"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// checkStanding checks that a key which got the chain on nobody's word is one that the
// store trusts now. No date can show that it did so while it was trusted, since the
// signer sets the dates. The word of a later key in good standing does show it.
//
// It takes the index of a reign, and returns the strictness at which the error is a failure.
func (v *verifier) checkStanding(index int) (Strictness, *fault.Error) {
	reign := v.keys.reigns[index]
	later := v.keys.reigns[index+1:]
	isGenesisKey := v.keys.ring.genesis().Public.Equal(reign.Key.Public)
	if reign.Began == reignPlanned || isGenesisKey && !v.genesisShifted {
		return Tolerant, nil
	}
	anchor, status := v.anchors.standing(reign.Key.Public, v.opts.At)
	if status == trust.OK || status == trust.UnknownKey {
		return Tolerant, nil
	}
	if slices.ContainsFunc(later, func(next Reign) bool { return v.vouchesFor(next, reign) }) {
		return Tolerant, nil
	}

	deed := fmt.Sprintf("took the chain over at sequence %d", reign.From)
	if isGenesisKey {
		deed = "is the genesis key only because the keys before it may not sign ledgers"
	}
	err := entryFault("key-not-current", "%s %s, and in the trust store it is %s", anchorName(anchor), deed, status).
		WithHint("ask the ledger's owner whether its entries are theirs; if so, %s", v.howToVouch())
	if len(anchor.Purposes) == 0 {
		return Strict, err
	}
	return Tolerant, err
}

// vouchesFor reports whether a later reign's key is current, and has signed either an
// entry or a tree head that covers the earlier reign.
func (v *verifier) vouchesFor(later, earlier Reign) bool {
	coveredByHead := v.signedHead(later) && v.headEnd >= earlier.To
	if later.Entries == 0 && !coveredByHead {
		return false
	}
	return v.anchors.isCurrent(later.Key.Public, v.opts.At)
}

// howToVouch says what would let the chain's last key vouch for those before it.
func (v *verifier) howToVouch() string {
	last := v.keys.activeReign().Key
	if last.Public == nil {
		return "add the ledger's current key to the trust store"
	}
	name := last.Public.ID()
	if last.ID != "" && last.ID != name {
		name = fmt.Sprintf("%.200q (%s)", last.ID, name)
	}
	_, status := v.anchors.standing(last.Public, v.opts.At)
	switch status {
	case trust.UnknownKey:
		return fmt.Sprintf("add the ledger's current key, %s, to the trust store with the purpose %q", name, Purpose)
	case trust.OK:
		return fmt.Sprintf("have them sign an entry or a tree head with %s", name)
	}
	return fmt.Sprintf("have them rotate to a new key, and add that to the trust store with the purpose %q", Purpose)
}

// awaitsVoucher reports whether a range that has been read would fail as "key-not-current",
// so that reading must go on until a current key has signed.
func (v *verifier) awaitsVoucher() bool {
	if v.seeksVoucher {
		active := v.keys.activeReign()
		return active.Entries == 0 || !v.anchors.isCurrent(active.Key.Public, v.opts.At)
	}
	for i := range v.keys.reigns {
		if failsAt, err := v.checkStanding(i); err != nil && v.opts.Strictness >= failsAt {
			v.seeksVoucher = true
			break
		}
	}
	return v.seeksVoucher
}
