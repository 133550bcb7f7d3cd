package impact

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

// verifyLedger verifies a ledger for which nobody has named the keys. Whichever known key
// signed the first entry is taken for the genesis key. Only a key that the caller trusts may
// take over in an emergency, since that closes the tamper window.
func (a *assessment) verifyLedger(ctx context.Context, src ledger.Source) (ledger.Result, error) {
	first, err := ledger.FindEntry(ctx, src, func(*ledger.Entry) bool { return true })
	if err != nil {
		return ledger.Result{}, err
	}
	signers := a.ledgerKeys(func(k knownKey) bool { return first != nil && first.SignedBy(k.public) })
	if len(signers) == 0 {
		return ledger.Result{}, fault.New(fault.Verification, "genesis-unknown", "no known key signed its first entry").
			WithHint("give its keys with --trust FILE")
	}
	genesis := ledger.Key{ID: first.SignerKeyID, Public: signers[len(signers)-1].Public}

	mayTakeOver := func(k knownKey) bool {
		return k.trusted && !k.public.Equal(genesis.Public) && !a.isOnlyForOtherPurposes(k.public)
	}
	pins := []ledger.Key{genesis}
	for _, k := range a.ledgerKeys(mayTakeOver) {
		if k.ID == genesis.ID {
			k.ID = ""
		}
		pins = append(pins, k)
	}
	return ledger.Verify(ctx, src, pins, ledger.VerifyOptions{})
}

// ledgerKeys returns the known keys that keep accepts and that can sign a ledger, each once.
// The leaked key is always considered. Of keys with the same label, only the first keeps it.
func (a *assessment) ledgerKeys(keep func(knownKey) bool) []ledger.Key {
	var keys []ledger.Key
	seen := map[key.Fingerprint]bool{}
	labelTaken := map[string]bool{}
	for _, k := range append(slices.Clip(a.knownKeys), knownKey{public: a.leaked, trusted: true}) {
		ed, _ := k.public.Halves()
		if ed == nil || seen[k.public.Fingerprint()] || !keep(k) {
			continue
		}
		seen[k.public.Fingerprint()] = true
		label := k.id
		if labelTaken[label] {
			label = ""
		}
		labelTaken[label] = true
		keys = append(keys, ledger.Key{ID: label, Public: k.public})
	}
	return keys
}

// leakedLedgerKeys returns the leaked key, and each known key that shares a half with it.
func (a *assessment) leakedLedgerKeys() []ledger.Key {
	return a.ledgerKeys(func(k knownKey) bool { return a.isLeaked(k.public) })
}

// isOnlyForOtherPurposes reports whether some trust store holds a key, but none lets it sign ledgers.
func (a *assessment) isOnlyForOtherPurposes(public *key.PublicKey) bool {
	isLedgerKey := func(k ledger.Key) bool { return k.Public.Equal(public) }
	isAnchor := func(anchor trust.Anchor) bool { return anchor.Public.Equal(public) }
	inSomeStore := false
	for _, store := range a.stores {
		if slices.ContainsFunc(ledger.TrustedKeys(store.content), isLedgerKey) {
			return false
		}
		if slices.ContainsFunc(store.content.Anchors(), isAnchor) {
			inSomeStore = true
		}
	}
	return inSomeStore
}

// tryEachEntry stands in for the result of a ledger that does not verify. It says where the
// ledger ends, and has one reign that spans all the entries that the leaked key signed, if any.
func (a *assessment) tryEachEntry(ctx context.Context, src ledger.Source) ledger.Result {
	leaked := a.leakedLedgerKeys()
	var reign ledger.Reign
	var last int64
	// The ledger is listed as unreadable already, so this reads as much as it can.
	_ = src.Scan(ctx, func(record ledger.Record) error {
		last++
		entry, _ := ledger.ParseEntry(record.JSON)
		if entry == nil {
			return nil
		}
		last = max(last, entry.Sequence)
		i := slices.IndexFunc(leaked, func(k ledger.Key) bool { return entry.SignedBy(k.Public) })
		if i < 0 {
			return nil
		}
		if reign.From == 0 {
			reign.From = entry.Sequence
			reign.Earliest = entry.Time()
		}
		reign.Key = leaked[i]
		reign.To = entry.Sequence
		reign.Latest = entry.Time()
		reign.Entries++
		return nil
	})
	return ledger.Result{Reigns: []ledger.Reign{reign}, LastSequence: last}
}
