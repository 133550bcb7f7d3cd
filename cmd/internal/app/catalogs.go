package app

import (
	"cmp"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

// FindRoot returns the catalog for a path: --catalog, else the nearest one above
// the path, else the one at or above the catalog.root setting or the current
// folder. It is relative to the current folder if that is shorter.
func (a *App) FindRoot(path string) (string, error) {
	if a.CatalogFlag != "" {
		if info, err := os.Stat(a.CatalogFlag); err != nil || !info.IsDir() {
			return "", fault.New(fault.Usage, "no-catalog", "--catalog must name a folder").At(a.CatalogFlag, 0)
		}
		return a.CatalogFlag, nil
	}
	for _, start := range []string{path, cmp.Or(a.Settings.CatalogRoot, ".")} {
		if root, ok := catalog.Find(start); ok {
			return shortPath(root), nil
		}
	}
	return "", fault.New(fault.Usage, "no-catalog",
		"no catalog here: there is no ATOMS.yml or key history in this folder or above it").At(path, 0).
		WithHint("to start one, run: keyturn init; to verify a download, give --history FILE and --pin PIN")
}

func shortPath(abs string) string {
	wd, err := fsx.Abs(".")
	if err != nil {
		return abs
	}
	rel, err := filepath.Rel(wd, abs)
	if err != nil || len(rel) > len(abs) {
		return abs
	}
	return rel
}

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
	if err := a.useCatalogConfig(root); err != nil {
		return err
	}
	kind, err := catalog.DefaultBackend(root)
	a.Settings.DefaultBackend = cmp.Or(kind, a.Settings.DefaultBackend)
	a.badDefaultBackend = err
	return nil
}

func (a *App) useCatalogConfig(root string) error {
	return a.ApplySettings(a.Settings.ReadCatalog(root, a.SettingsFile))
}

// OpenCatalog opens a catalog, applies its settings and prints its warnings.
func (a *App) OpenCatalog(root string, opts catalog.Options) (*catalog.Catalog, error) {
	if err := a.useCatalogConfig(root); err != nil {
		return nil, err
	}
	c, err := catalog.Open(root, opts)
	if err != nil {
		return nil, err
	}
	a.Warn(c.Warnings()...)
	return c, nil
}

// Holder returns the user as the holder of some keys, at work on the catalog at root.
func (a *App) Holder(root string, signers []key.Signer) *maintain.Holder {
	home, _ := settings.Home() // without one, nothing is remembered
	return &maintain.Holder{Root: root, Signers: signers, Home: home, Warn: a.warnHolder, Progress: a.Progress}
}

// warnHolder lets --quiet hide no warning that someone may be about to sign the wrong thing.
func (a *App) warnHolder(w *fault.Error) {
	switch w.Code {
	case "history-stale", "manifest-stale", "only-compromised":
		a.Alert(w)
	default:
		a.Warn(w)
	}
}
