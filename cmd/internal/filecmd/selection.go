package filecmd

import (
	"cmp"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/parallel"
)

// A query says how paths are turned into targets.
type query struct {
	options   catalog.Options
	atomsOnly bool         // pass over the signed files that are found in a folder
	ifEmpty   *fault.Error // the failure of a path that has no target
}

// A located is a target and the catalog that it belongs to.
type located struct {
	catalog *catalog.Catalog
	target  catalog.Target
}

// A selection is what a command's paths stand for.
type selection struct {
	catalogs []*catalog.Catalog
	targets  []located
	unsigned []located // files in the folders given that nothing signs
	failures []error   // of paths that stand for nothing

	opened map[string]*catalog.Catalog // by root
}

// selectTargets opens each path's catalog, once, and lists its targets, each once.
func (a *Group) selectTargets(paths []string, q query) (*selection, error) {
	if len(paths) == 0 {
		paths = []string{cmp.Or(a.CatalogFlag, ".")}
	}
	s := &selection{opened: map[string]*catalog.Catalog{}}
	for _, path := range paths {
		c, err := a.catalogFor(path, q.options, s)
		if err != nil {
			return nil, err
		}
		s.add(c, a.inCatalog(path), q)
	}
	if len(paths) > 1 {
		s.dropRepeats()
	}
	if len(s.targets) > 1000 {
		debug.SetGCPercent(300) // each target leaves garbage, and little stays
	}
	return s, nil
}

// selectAtoms is selectTargets for commands that pass over the signed files in a
// folder. A file that is named on its own stays.
func (a *Group) selectAtoms(paths []string) (*selection, error) {
	noAtoms := fault.New(fault.Malformed, "no-atoms", "there is no atom in this folder").
		WithHint("an atom is a folder with an atom.toml; plain files are signed by name, as in: keyturn sign dist/*")
	return a.selectTargets(paths, query{atomsOnly: true, ifEmpty: noAtoms})
}

// catalogFor returns the catalog of a path, and opens it unless s has it already.
func (a *Group) catalogFor(path string, opts catalog.Options, s *selection) (*catalog.Catalog, error) {
	root, err := a.FindRoot(path)
	if err != nil {
		isDownload := a.CatalogFlag == "" && (opts.History != "" || opts.Pin != nil)
		if !isDownload {
			return nil, err
		}
		root = "." // a downloader has no catalog's folder
	}
	if c := s.opened[root]; c != nil {
		return c, nil
	}
	if len(s.opened) > 0 && opts.History != "" && fsx.IsStream(opts.History) {
		return nil, core.Usage("--history is a pipe, which can be read for only one catalog's folder").
			WithHint("save the history as a file, or choose one folder with --catalog")
	}
	c, err := a.OpenCatalog(root, opts)
	if err != nil {
		return nil, err
	}
	s.opened[root] = c
	s.catalogs = append(s.catalogs, c)
	return c, nil
}

// inCatalog lets a path that does not exist be relative to --catalog.
func (a *Group) inCatalog(path string) string {
	if _, err := os.Lstat(path); err == nil || a.CatalogFlag == "" || filepath.IsAbs(path) {
		return path
	}
	joined := filepath.Join(a.CatalogFlag, path)
	if _, err := os.Lstat(joined); err != nil {
		return path
	}
	return joined
}

func (s *selection) add(c *catalog.Catalog, path string, q query) {
	targets, unsigned, err := c.Targets(path)
	if err != nil {
		s.failures = append(s.failures, err)
		return
	}
	if q.atomsOnly && isFolder(path) {
		targets = slices.DeleteFunc(targets, func(t catalog.Target) bool { return t.Kind != catalog.Atom })
	}
	if len(targets) == 0 {
		s.failures = append(s.failures, q.ifEmpty.At(path, 0))
	}
	s.targets = slices.Grow(s.targets, len(targets))
	for _, t := range targets {
		s.targets = append(s.targets, located{catalog: c, target: t})
	}
	for _, t := range unsigned {
		s.unsigned = append(s.unsigned, located{catalog: c, target: t})
	}
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// dropRepeats keeps the first of the targets that several paths stand for.
func (s *selection) dropRepeats() {
	seen := map[string]bool{}
	s.targets = slices.DeleteFunc(s.targets, func(l located) bool {
		abs, _ := fsx.Abs(l.target.Path) // Targets has done the same
		repeated := seen[abs]
		seen[abs] = true
		return repeated
	})
}

// checkOneHistory refuses catalogs, opened under one pin, of which one lacks a record of another.
func (s *selection) checkOneHistory() error {
	newest := slices.MaxFunc(s.catalogs, func(a, b *catalog.Catalog) int {
		return a.History().Head().Version - b.History().Head().Version
	}).History()
	for _, c := range s.catalogs {
		if err := c.History().CheckPin(newest.Pin(), newest.Head()); err != nil {
			return fault.From(err, fault.Verification, "history-rollback").At(c.Root(), 0)
		}
	}
	return nil
}

// inOneCatalog returns the selection for a command whose keys belong to one catalog.
func (s *selection) inOneCatalog() (*catalog.Catalog, []catalog.Target, error) {
	if len(s.catalogs) > 1 {
		return nil, nil, core.Usage("the paths lie in different catalogs, %s and %s",
			s.catalogs[0].Root(), s.catalogs[1].Root()).
			WithHint("run the command once for each")
	}
	targets := make([]catalog.Target, len(s.targets))
	for i, l := range s.targets {
		targets[i] = l.target
	}
	return s.catalogs[0], targets, nil
}

// runOnEach runs a job that needs no key on each target, on all cores.
func (a *Group) runOnEach(s *selection, verb string, job func(*catalog.Catalog, catalog.Target) catalog.Result) []maintain.Item {
	items := make([]maintain.Item, len(s.targets))
	tick := a.Progress(verb, len(items))
	parallel.Each(len(items), func(i int) {
		l := s.targets[i]
		items[i] = maintain.Item{Target: l.target, Result: job(l.catalog, l.target)}
		tick()
	})
	return items
}
