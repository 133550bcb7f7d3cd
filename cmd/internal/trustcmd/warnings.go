package trustcmd

import (
	"slices"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) showStoreWarnings(path string, store *trust.Store) {
	const mostShown = 20
	warnings := store.Warnings()
	for _, w := range warnings[:min(len(warnings), mostShown)] {
		a.alertOnce(w.At(path, 0))
	}
}

// listWarning returns a warning that names the revocation list.
func (f *StoreFlags) listWarning(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, code, format, args...).At(f.listPath(), 0)
}

// warnListUnused warns if there is a list beside a store that has no key to check it with.
func (a *Group) warnListUnused(f StoreFlags) {
	if !exists(f.listPath()) {
		return
	}
	a.alertOnce(f.listWarning("revocations-unused",
		"it was not applied, since no key in %s may sign revocation lists", f.Path).
		WithHint("if it is meant for this store, add its signer with the purpose %s", trust.SignsRevocations))
}

// warnListAbsent warns if no list was found although there may well be one: this
// machine has seen one before, or there was no folder to look in.
func (a *Group) warnListAbsent(f StoreFlags, store *trust.Store) {
	opts, err := f.revocationOptions(store)
	if err != nil || opts.MemoryDir == "" {
		return
	}
	if core.IsPipedInput(f.Path) {
		warning := fault.New(fault.Verification, "revocations-absent",
			"no revocation list was read, since a store from a pipe has none beside it").
			WithHint("name the list with --revocations FILE, or give the store as a file")
		a.alertOnce(warning.At(f.Path, 0))
		return
	}
	if artifact.HasRememberedList(opts.MemoryDir, store) {
		a.alertOnce(f.listWarning("revocations-absent",
			"there is no revocation list here, although this machine has accepted one before").
			WithHint("the revocations that it remembers still apply; fetch the current list to learn of newer ones"))
	}
}

// alertOnce shows a warning that would otherwise be shown for each path of a run.
func (a *Group) alertOnce(w *fault.Error) {
	isSame := func(earlier *fault.Error) bool { return earlier.Message == w.Message && earlier.Path == w.Path }
	if !slices.ContainsFunc(a.Warnings, isSame) {
		a.Alert(w)
	}
}
