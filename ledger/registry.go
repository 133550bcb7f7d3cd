package ledger

import (
	"cmp"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A registry is what a key history says about one ledger.
type registry struct {
	name    string
	history *trust.History
	policy  *trust.Policy
	anchors anchors            // the keys registered for this ledger, the genesis key first
	seals   []trust.LedgerSeal // the smallest first
}

func newRegistry(history *trust.History, name string) (*registry, *fault.Error) {
	if history == nil {
		return nil, fault.New(fault.Usage, "no-history", "a ledger's name means nothing without a key history")
	}
	if err := history.CheckLedger(name); err != nil {
		return nil, fault.From(err, fault.Usage, "unknown-ledger")
	}
	r := &registry{name: name, history: history, policy: history.Policy(), seals: history.LedgerSeals(name)}
	for _, k := range history.KeysFor(trust.LedgerUse(name)) {
		r.anchors = append(r.anchors, k.Anchor())
	}
	slices.SortStableFunc(r.seals, func(a, b trust.LedgerSeal) int { return cmp.Compare(a.Size, b.Size) })
	return r, nil
}

// sealedSize returns how many entries the largest seal covers.
func (r *registry) sealedSize() int64 {
	if len(r.seals) == 0 {
		return 0
	}
	return r.seals[len(r.seals)-1].Size
}

// registerCommand is how the quorum gives a key this ledger.
func (r *registry) registerCommand() string {
	return "keyturn keys add KEY --use " + string(trust.LedgerUse(r.name))
}

// checkUse fails for a key that the history holds, whole or in half, but not as a key of
// this ledger. A key that it does not hold at all passes.
func (r *registry) checkUse(public *key.PublicKey) *fault.Error {
	if slices.ContainsFunc(r.anchors, func(a trust.Anchor) bool { return a.Public.Equal(public) }) {
		return nil
	}
	for _, half := range halfFingerprints(public) {
		if k, ok := r.history.ServiceKey(half.String()); ok {
			return r.wrongUseError(k)
		}
		if k, ok := r.policy.Key(half.String()); ok {
			return entryFault("wrong-purpose", "%s is one of the catalog's own keys, which sign no ledger", k.ID)
		}
	}
	return nil
}

// checkSignerUse is checkUse for whichever service key made a signature.
func (r *registry) checkSignerUse(signedBy func(*key.PublicKey) bool) *fault.Error {
	for _, k := range r.history.ServiceKeys() {
		if !slices.Contains(k.Uses, trust.LedgerUse(r.name)) && signedBy(k.Public) {
			return r.wrongUseError(k)
		}
	}
	return nil
}

func (r *registry) wrongUseError(k trust.ServiceKey) *fault.Error {
	if slices.Contains(k.Uses, trust.LedgerUse(r.name)) {
		return entryFault("wrong-purpose", "the key is not the registered key %s, yet shares a half with it", k.ID)
	}
	return entryFault("wrong-purpose", "the key history registers %s for %q, and not for the ledger %s",
		k.ID, k.Uses, r.name).
		WithHint("check the ledger's name; only if that key is meant to sign it, run: %s", r.registerCommand())
}

// explain rewords the failure of an entry's key for someone who has a pin and no trust store.
func (r *registry) explain(c *candidate, err *fault.Error) *fault.Error {
	if refusal := r.checkSignerUse(c.entry().SignedBy); refusal != nil {
		return refusal
	}
	switch {
	case err.Code == "unknown-key":
		return entryFault(err.Code, "it is signed as %.200q, which is neither announced nor registered for the ledger %s",
			c.SignerKeyID, r.name).
			WithHint("get the newest key history; the ledger's owner registers an emergency key with: %s",
				r.registerCommand())
	case c.index == 0 && c.invalid == nil:
		return err.WithHint("the ledger %s begins with %s, the first key that was registered for it",
			r.name, anchorName(r.anchors[0]))
	}
	return err
}

// checkMaySignFor is [checkMaySign] under a key history. Any key passes if there is none.
func checkMaySignFor(history *trust.History, ledger string, public *key.PublicKey) error {
	if history == nil {
		return nil
	}
	r, err := newRegistry(history, ledger)
	if err != nil {
		return err
	}
	if err := r.checkUse(public); err != nil {
		return err.WithKind(fault.Signing)
	}
	return r.anchors.checkNotRetired(public)
}
