package app

import (
	"cmp"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// UseRoot finds the current folder's catalog and applies its settings.
func (a *App) UseRoot() (string, error) {
	root, err := a.FindRoot(".")
	if err != nil {
		return "", err
	}
	return root, a.UseCatalogSettings(root)
}

// UseCatalogSettings applies the settings that the catalog at root has, for a command that
// may make a key. Those in ATOMS.yml come last.
func (a *App) UseCatalogSettings(root string) error {
	if err := a.UseCatalogConfig(root); err != nil {
		return err
	}
	kind, err := catalog.DefaultBackend(root)
	a.Settings.DefaultBackend = cmp.Or(kind, a.Settings.DefaultBackend)
	a.badDefaultBackend = err
	return nil
}

// Holder returns the user as the holder of some keys, at work on the catalog at root.
func (a *App) Holder(root string, signers []key.Signer) *maintain.Holder {
	a.WorkOn(root)
	home, _ := settings.Home() // without one, nothing is remembered
	return &maintain.Holder{Root: root, Signers: signers, Home: home, Warn: a.warnHolder, Progress: a.Progress}
}

// warnHolder lets --quiet hide no warning that someone may be about to sign the wrong thing.
func (a *App) warnHolder(w *fault.Error) {
	switch w.Code {
	case "history-stale", "manifest-stale", "only-compromised", "holder-taken":
		a.Alert(w)
	default:
		a.Warn(w)
	}
}
