package maintain

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// An Export is a history's service keys, for software that reads a JWK Set.
type Export struct {
	Store *trust.Store

	// Ledger names the one ledger that the store is good for. It is empty if there is none.
	Ledger string

	// Warnings say what the history holds and the store does not.
	Warnings []*fault.Error
}

// ExportStore returns the trust of a history as a store. Check the history's pin and expiry first.
//
// A store cannot tell ledgers apart, so it has the keys of one ledger at most, with the
// genesis key first. That is the ledger named or, if the name is empty, the history's only
// one. A name that the history lacks is the error "unknown-ledger".
func ExportStore(history *trust.History, ledger string) (Export, error) {
	ledgers := history.Ledgers()
	export := Export{Ledger: ledger}
	switch {
	case ledger != "":
		if err := history.CheckLedger(ledger); err != nil {
			return Export{}, err
		}
	case len(ledgers) == 1:
		export.Ledger = ledgers[0]
	case len(ledgers) > 1:
		export.Warnings = append(export.Warnings, warning("ledgers-left-out",
			"a JWK Set cannot tell ledgers apart, so this one is good for none of %s", strings.Join(ledgers, ", ")).
			WithHint("export a set for each with --ledger NAME"))
	}
	if len(history.LedgerSeals(export.Ledger)) > 0 {
		export.Warnings = append(export.Warnings, warning("seals-left-out",
			"a JWK Set cannot carry the seals of the ledger %s", export.Ledger).
			WithHint("only verifying with the pin finds a cut tail, and keeps sealed entries through a compromise"))
	}
	if expires, _ := history.Expiry(); !expires.IsZero() {
		export.Warnings = append(export.Warnings, warning("expiry-dropped",
			"the key history expires on %s, and a JWK Set does not", day(expires)).WithHint("export it again by then"))
	}
	var err error
	export.Store, err = trust.NewStore(anchorsFor(history, trust.LedgerUse(export.Ledger))...)
	return export, err
}

// anchorsFor returns the service keys without the use of any other ledger. A key that has no
// use left is left out, since in a store a key without purposes is good for everything. A
// compromised one stays, because the ledger may have announced it in a planned rotation.
func anchorsFor(history *trust.History, ledger trust.Use) []trust.Anchor {
	isForLedger := func(k trust.ServiceKey) bool { return slices.Contains(k.Uses, ledger) }
	isOtherLedger := func(use trust.Use) bool {
		_, isLedger := use.Ledger()
		return isLedger && use != ledger
	}
	var anchors []trust.Anchor
	for _, k := range slices.Concat(history.KeysFor(ledger), slices.DeleteFunc(history.ServiceKeys(), isForLedger)) {
		k.Uses = slices.DeleteFunc(k.Uses, isOtherLedger)
		if len(k.Uses) > 0 {
			anchors = append(anchors, k.Anchor())
		} else if k.Reason == trust.Compromised && len(history.KeysFor(ledger)) > 0 {
			stolen := k.Anchor()
			stolen.Purposes = []string{noPurpose}
			anchors = append(anchors, stolen)
		}
	}
	return anchors
}

// noPurpose lets a key sign no ledger, artifact or list. A store would take a word that it
// does not know for a purpose of artifacts.
const noPurpose = "request:none"
