package cli

import (
	"cmp"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/report"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// findRoot returns the catalog for a path: --catalog, else the nearest one above
// the path, else the one at or above the catalog.root setting or the current
// folder. It is relative to the current folder if that is shorter.
func (a *app) findRoot(path string) (string, error) {
	if a.catalogFlag != "" {
		if info, err := os.Stat(a.catalogFlag); err != nil || !info.IsDir() {
			return "", fault.New(fault.Usage, "no-catalog", "--catalog must name a folder").At(a.catalogFlag, 0)
		}
		return a.catalogFlag, nil
	}
	for _, start := range []string{path, cmp.Or(a.settings.CatalogRoot, ".")} {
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

// useRoot finds the current folder's catalog and applies its settings.
func (a *app) useRoot() (string, error) {
	root, err := a.findRoot(".")
	if err != nil {
		return "", err
	}
	return root, a.applySettings(a.settings.ReadCatalog(root, a.settingsFile))
}

// A selection is what a command's paths stand for.
type selection struct {
	catalogs []*catalog.Catalog
	items    []batch.Item
	unsigned []batch.Item // files in the folders given that nothing signs
	failures []error      // paths that stand for nothing
}

// selectTargets opens each path's catalog, once, and lists its targets, each
// once. A path with no target fails with the error that empty gives. With
// atomsOnly, the signed files found in a folder are passed over.
func (a *app) selectTargets(paths []string, opts catalog.Options, empty *fault.Error, atomsOnly bool) (*selection, error) {
	if len(paths) == 0 {
		paths = []string{cmp.Or(a.catalogFlag, ".")}
	}
	s := new(selection)
	opened := map[string]*catalog.Catalog{}
	seen := map[string]bool{}
	for _, path := range paths {
		root, err := a.findRoot(path)
		if err != nil && a.catalogFlag == "" && (opts.History != "" || opts.Pin != nil) {
			root, err = ".", nil // a downloader has no catalog's folder
		}
		if err != nil {
			return nil, err
		}
		c := opened[root]
		if c == nil {
			if len(opened) > 0 && opts.History != "" && fsx.CheckRegular(opts.History) != nil {
				return nil, usage("--history is a pipe, which can be read for only one catalog's folder").
					WithHint("save the history as a file, or choose one folder with --catalog")
			}
			if c, err = a.openCatalog(root, opts); err != nil {
				return nil, err
			}
			opened[root], s.catalogs = c, append(s.catalogs, c)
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
		s.items = slices.Grow(s.items, len(targets))
		for _, t := range targets {
			if len(paths) > 1 {
				abs, _ := fsx.Abs(t.Path) // Targets has done the same
				if seen[abs] {
					continue
				}
				seen[abs] = true
			}
			s.items = append(s.items, batch.Item{Catalog: c, Target: t})
		}
		s.unsigned = append(s.unsigned, batch.Of(c, unsigned)...)
	}
	if len(s.items) > 1000 {
		debug.SetGCPercent(300) // each target leaves garbage, and little stays
	}
	return s, nil
}

// inCatalog lets a path that does not exist be relative to --catalog.
func (a *app) inCatalog(path string) string {
	if _, err := os.Lstat(path); err == nil || a.catalogFlag == "" || filepath.IsAbs(path) {
		return path
	}
	joined := filepath.Join(a.catalogFlag, path)
	if _, err := os.Lstat(joined); err != nil {
		return path
	}
	return joined
}

func (a *app) openCatalog(root string, opts catalog.Options) (*catalog.Catalog, error) {
	if err := a.applySettings(a.settings.ReadCatalog(root, a.settingsFile)); err != nil {
		return nil, err
	}
	c, err := catalog.Open(root, opts)
	if err != nil {
		return nil, err
	}
	a.warn(report.MaintainerWarnings(c.Policy().Rules())...)
	a.warn(c.Warnings()...)
	return c, nil
}

// one returns the selection's catalog, for commands whose keys belong to one.
func (s *selection) one() (*catalog.Catalog, error) {
	if len(s.catalogs) > 1 {
		return nil, usage("the paths lie in different catalogs, %s and %s", s.catalogs[0].Root(), s.catalogs[1].Root()).
			WithHint("run the command once for each")
	}
	return s.catalogs[0], nil
}

// someNames lists the first few items' paths.
func someNames(items []batch.Item) string {
	names := make([]string, len(items))
	for i, it := range items {
		names[i] = it.Target.Path
	}
	return firstFew(names)
}

// fewNames is how many names a message lists.
const fewNames = 5

func firstFew(names []string) string {
	if len(names) > fewNames {
		names = append(names[:fewNames:fewNames], "...")
	}
	return strings.Join(names, ", ")
}
