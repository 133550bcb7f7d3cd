package core

import (
	"cmp"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// FindRoot returns the catalog for a path: --catalog, else the nearest one above
// the path, else the one at or above the catalog.root setting or the current
// folder. It is relative to the current folder if that is shorter.
func (b *Base) FindRoot(path string) (string, error) {
	if b.CatalogFlag != "" {
		if info, err := os.Stat(b.CatalogFlag); err != nil || !info.IsDir() {
			return "", fault.New(fault.Usage, "no-catalog", "--catalog must name a folder").At(b.CatalogFlag, 0)
		}
		return b.CatalogFlag, nil
	}
	for _, start := range []string{path, cmp.Or(b.Settings.CatalogRoot, ".")} {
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

// UseCatalogConfig applies the .atoms/config.toml of the catalog at root.
func (b *Base) UseCatalogConfig(root string) error {
	return b.ApplySettings(b.Settings.ReadCatalog(root, b.SettingsFile))
}

// OpenCatalog opens a catalog, applies its settings and prints its warnings.
func (b *Base) OpenCatalog(root string, opts catalog.Options) (*catalog.Catalog, error) {
	if err := b.UseCatalogConfig(root); err != nil {
		return nil, err
	}
	c, err := catalog.Open(root, opts)
	if err != nil {
		return nil, err
	}
	b.Warn(c.Warnings()...)
	return c, nil
}
