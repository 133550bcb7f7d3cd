package app

import (
	"cmp"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/report"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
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
	return "", fault.New(fault.Usage, "no-catalog", "no catalog here: there is no ATOMS.yml or key history in this folder or above it").At(path, 0).
		WithHint("to start one, run: keyturn init; to verify a download, give --history FILE and --pin PIN")
}

func shortPath(abs string) string {
	if wd, err := fsx.Abs("."); err == nil {
		if rel, err := filepath.Rel(wd, abs); err == nil && len(rel) <= len(abs) {
			return rel
		}
	}
	return abs
}

// UseRoot finds the current folder's catalog and applies its settings.
func (a *App) UseRoot() (string, error) {
	root, err := a.FindRoot(".")
	if err != nil {
		return "", err
	}
	return root, a.ApplySettings(a.Settings.ReadCatalog(root, a.SettingsFile))
}

// A Selection is what a command's paths stand for.
type Selection struct {
	Catalogs []*catalog.Catalog
	Items    []batch.Item
	Unsigned []batch.Item // files in the folders given that nothing signs
	failures []error      // paths that stand for nothing
}

// SelectTargets opens each path's catalog, once, and lists its targets, each
// once. A path with no target fails with the error that empty gives. With
// atomsOnly, the signed files found in a folder are passed over.
func (a *App) SelectTargets(paths []string, opts catalog.Options, empty *fault.Error, atomsOnly bool) (*Selection, error) {
	if len(paths) == 0 {
		paths = []string{cmp.Or(a.CatalogFlag, ".")}
	}
	s := new(Selection)
	opened := map[string]*catalog.Catalog{}
	seen := map[string]bool{}
	for _, path := range paths {
		root, err := a.FindRoot(path)
		if err != nil && a.CatalogFlag == "" && (opts.History != "" || opts.Pin != nil) {
			root, err = ".", nil // a downloader has no catalog's folder
		}
		if err != nil {
			return nil, err
		}
		c := opened[root]
		if c == nil {
			if len(opened) > 0 && opts.History != "" && fsx.CheckRegular(opts.History) != nil {
				return nil, Usage("--history is a pipe, which can be read for only one catalog's folder").
					WithHint("save the history as a file, or choose one folder with --catalog")
			}
			if c, err = a.OpenCatalog(root, opts); err != nil {
				return nil, err
			}
			opened[root], s.Catalogs = c, append(s.Catalogs, c)
		}
		targets, unsigned, err := c.Targets(a.inCatalog(path))
		if info, err := os.Stat(a.inCatalog(path)); atomsOnly && err == nil && info.IsDir() {
			targets = slices.DeleteFunc(targets, func(t catalog.Target) bool { return t.Kind != catalog.Atom })
		}
		if err == nil && len(targets) == 0 {
			err = empty.At(path, 0)
		}
		if err != nil {
			s.failures = append(s.failures, err)
		}
		s.Items = slices.Grow(s.Items, len(targets))
		for _, t := range targets {
			if len(paths) > 1 {
				abs, _ := fsx.Abs(t.Path) // Targets has done the same
				if seen[abs] {
					continue
				}
				seen[abs] = true
			}
			s.Items = append(s.Items, batch.Item{Catalog: c, Target: t})
		}
		s.Unsigned = append(s.Unsigned, batch.Of(c, unsigned)...)
	}
	if len(s.Items) > 1000 {
		debug.SetGCPercent(300) // each target leaves garbage, and little stays
	}
	return s, nil
}

// inCatalog lets a path that does not exist be relative to --catalog.
func (a *App) inCatalog(path string) string {
	if _, err := os.Lstat(path); err == nil || a.CatalogFlag == "" || filepath.IsAbs(path) {
		return path
	}
	joined := filepath.Join(a.CatalogFlag, path)
	if _, err := os.Lstat(joined); err != nil {
		return path
	}
	return joined
}

func (a *App) OpenCatalog(root string, opts catalog.Options) (*catalog.Catalog, error) {
	if err := a.ApplySettings(a.Settings.ReadCatalog(root, a.SettingsFile)); err != nil {
		return nil, err
	}
	c, err := catalog.Open(root, opts)
	if err != nil {
		return nil, err
	}
	a.Warn(report.MaintainerWarnings(c.Policy().Rules())...)
	a.Warn(c.Warnings()...)
	return c, nil
}

// One returns the selection's catalog, for commands whose keys belong to one.
func (s *Selection) One() (*catalog.Catalog, error) {
	if len(s.Catalogs) > 1 {
		return nil, Usage("the paths lie in different catalogs, %s and %s", s.Catalogs[0].Root(), s.Catalogs[1].Root()).
			WithHint("run the command once for each")
	}
	return s.Catalogs[0], nil
}

// SomeNames lists the first few items' paths.
func SomeNames(items []batch.Item) string {
	names := make([]string, len(items))
	for i, it := range items {
		names[i] = it.Target.Path
	}
	return FirstFew(names)
}

// FewNames is how many names a message lists.
const FewNames = 5

func FirstFew(names []string) string {
	if len(names) > FewNames {
		names = append(names[:FewNames:FewNames], "...")
	}
	return strings.Join(names, ", ")
}

// PinOptions holds a catalog to a pin, with the memory in the user's home.
func PinOptions(pin string) (catalog.Options, error) {
	digest, err := trust.ParseDigest(pin)
	if err != nil {
		return catalog.Options{}, fault.From(err, fault.Usage, "bad-digest").WithHint("the pin is what keyturn init printed; keyturn status shows it again")
	}
	home, err := settings.Home()
	return catalog.Options{Pin: &digest, Memory: filepath.Join(home, "pins")}, err
}
