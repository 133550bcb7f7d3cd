package keycmd

import (
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// showServiceRotation prints how far a service key's rotation has come, and what is left to do.
func (a *Group) showServiceRotation(r maintain.Rotation, dryRun bool, out *changeResult) {
	a.showOutcome(r.Outcome, out)
	switch {
	case r.Stage == maintain.AwaitsApproval:
		a.Say("Once it is approved, run this command again to see what is left to do with the new key, %s.", r.New.Label())
		return
	case r.Stage == maintain.NotStarted:
		a.Say("Would make a new %s key and register it for %s.", r.Algorithm, app.ListUses(r.Uses))
		a.Say("Would revoke %s (%s), in the same record.", r.Old.Label(), r.Reason)
	case dryRun:
		a.Say("Key %s has been rotated to %s.", r.Old.Label(), r.New.Label())
	}
	oldName := a.localName(r.Old, r.Old.Argument())
	newName := a.localName(r.New, "NEW")
	a.Say("Then publish %s. What is left to do for each use:", maintain.HistoryFile)
	for _, use := range r.Uses {
		a.Say("  %s: %s", use, stepAfterRotation(use, r.Reason, oldName, newName))
	}
}

// localName returns a key's name in the keystore as a shell's word, or else the placeholder.
func (a *Group) localName(k trust.Key, placeholder string) string {
	if k.Fingerprint == "" {
		return placeholder
	}
	entry, err := a.Store.Find(k.Fingerprint)
	if err != nil {
		return placeholder
	}
	return text.ShellWord(entry.Name)
}

func stepAfterRotation(use trust.Use, reason trust.Reason, oldName, newName string) string {
	_, isLedger := use.Ledger()
	switch {
	case isLedger && reason == trust.Retired:
		return "keyturn chain rotate LEDGER --key " + oldName + " --to " + newName
	case isLedger:
		return "keyturn chain rotate LEDGER --key " + oldName + " --to " + newName + " --emergency --incident ID"
	case use == trust.RequestUse:
		return "start the custodian again with the root " + newName + ", and have its Permits issued again"
	case use == trust.RevocationsUse:
		return "sign the revocation list again, with keyturn trust renew --key " + newName
	}
	return "sign what must stay valid again, with keyturn artifact sign FILE --key " + newName
}
