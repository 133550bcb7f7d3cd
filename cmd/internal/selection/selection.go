// Package selection turns a command's paths into the atoms and files of catalogs, runs a job on
// each, and prints the results. It needs no key.
package selection

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/parallel"
)

// A Worker selects and reports for one run of a program.
type Worker struct {
	*core.Base

	// Progress, unless nil, is told when work on n items starts. It returns what to call after each.
	Progress func(verb string, n int) (tick func())
}

// A Query says how paths are turned into targets.
type Query struct {
	Options   catalog.Options
	atomsOnly bool         // pass over the signed files that are found in a folder
	IfEmpty   *fault.Error // the failure of a path that has no target
}

// A Located is a target and the catalog that it belongs to.
type Located struct {
	Catalog *catalog.Catalog
	Target  catalog.Target
}

// A Selection is what a command's paths stand for.
type Selection struct {
	Catalogs []*catalog.Catalog
	Targets  []Located
	Unsigned []Located // files in the folders given that nothing signs
	Failures []error   // of paths that stand for nothing

	opened map[string]*catalog.Catalog // by root
}

// Select opens each path's catalog, once, and lists its targets, each once.
func (w Worker) Select(paths []string, q Query) (*Selection, error) {
	if len(paths) == 0 {
		paths = []string{cmp.Or(w.CatalogFlag, ".")}
	}
	s := &Selection{opened: map[string]*catalog.Catalog{}}
	for _, path := range paths {
		c, err := w.catalogFor(path, q.Options, s)
		if err != nil {
			return nil, err
		}
		s.add(c, w.inCatalog(path), q)
	}
	if len(paths) > 1 {
		s.dropRepeats()
	}
	prepareHeap(len(s.Targets))
	return s, nil
}

// SelectNear opens the catalog of a path, and selects nothing in it yet.
func (w Worker) SelectNear(path string, opts catalog.Options) (*Selection, error) {
	s := &Selection{opened: map[string]*catalog.Catalog{}}
	if _, err := w.catalogFor(path, opts, s); err != nil {
		return nil, err
	}
	return s, nil
}

// Add selects targets of the first catalog, and passes over those that it has already.
func (s *Selection) Add(targets ...catalog.Target) {
	for _, t := range targets {
		s.Targets = append(s.Targets, Located{Catalog: s.Catalogs[0], Target: t})
	}
	s.dropRepeats()
}

// SelectAtoms is Select for commands that pass over the signed files in a
// folder. A file that is named on its own stays.
func (w Worker) SelectAtoms(paths []string) (*Selection, error) {
	noAtoms := fault.New(fault.Malformed, "no-atoms", "there is no atom in this folder").
		WithHint("an atom is a folder with an atom.toml; plain files are signed by name, as in: keyturn sign dist/*")
	return w.Select(paths, Query{atomsOnly: true, IfEmpty: noAtoms})
}

// catalogFor returns the catalog of a path, and opens it unless s has it already.
func (w Worker) catalogFor(path string, opts catalog.Options, s *Selection) (*catalog.Catalog, error) {
	root, err := w.FindRoot(path)
	if err != nil {
		isDownload := w.CatalogFlag == "" && (opts.History != "" || opts.Pin != nil)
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
	c, err := w.OpenCatalog(root, opts)
	if err != nil {
		return nil, err
	}
	s.opened[root] = c
	s.Catalogs = append(s.Catalogs, c)
	return c, nil
}

// inCatalog lets a path that does not exist be relative to --catalog.
func (w Worker) inCatalog(path string) string {
	if _, err := os.Lstat(path); err == nil || w.CatalogFlag == "" || filepath.IsAbs(path) {
		return path
	}
	joined := filepath.Join(w.CatalogFlag, path)
	if _, err := os.Lstat(joined); err != nil {
		return path
	}
	return joined
}

func (s *Selection) add(c *catalog.Catalog, path string, q Query) {
	targets, unsigned, err := c.Targets(path)
	if err != nil {
		s.Failures = append(s.Failures, err)
		return
	}
	if q.atomsOnly && isFolder(path) {
		targets = slices.DeleteFunc(targets, func(t catalog.Target) bool { return t.Kind != catalog.Atom })
	}
	if len(targets) == 0 {
		s.Failures = append(s.Failures, q.IfEmpty.At(path, 0))
	}
	s.Targets = slices.Grow(s.Targets, len(targets))
	for _, t := range targets {
		s.Targets = append(s.Targets, Located{Catalog: c, Target: t})
	}
	for _, t := range unsigned {
		s.Unsigned = append(s.Unsigned, Located{Catalog: c, Target: t})
	}
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// dropRepeats keeps the first of the targets that several paths stand for.
func (s *Selection) dropRepeats() {
	seen := map[string]bool{}
	s.Targets = slices.DeleteFunc(s.Targets, func(l Located) bool {
		abs, _ := fsx.Abs(l.Target.Path) // Targets has done the same
		repeated := seen[abs]
		seen[abs] = true
		return repeated
	})
}

// CheckOneHistory refuses catalogs, opened under one pin, of which one lacks a record of another.
func (s *Selection) CheckOneHistory() error {
	newest := slices.MaxFunc(s.Catalogs, func(a, b *catalog.Catalog) int {
		return a.History().Head().Version - b.History().Head().Version
	}).History()
	for _, c := range s.Catalogs {
		if err := c.History().CheckPin(newest.Pin(), newest.Head()); err != nil {
			return fault.From(err, fault.Verification, "history-rollback").At(c.Root(), 0)
		}
	}
	return nil
}

// InOneCatalog returns the selection for a command whose keys belong to one catalog.
func (s *Selection) InOneCatalog() (*catalog.Catalog, []catalog.Target, error) {
	if len(s.Catalogs) > 1 {
		return nil, nil, core.Usage("the paths lie in different catalogs, %s and %s",
			s.Catalogs[0].Root(), s.Catalogs[1].Root()).
			WithHint("run the command once for each")
	}
	targets := make([]catalog.Target, len(s.Targets))
	for i, l := range s.Targets {
		targets[i] = l.Target
	}
	return s.Catalogs[0], targets, nil
}

// RunOnEach runs a job that needs no key on each target, on all cores.
func (w Worker) RunOnEach(s *Selection, verb string, job func(*catalog.Catalog, catalog.Target) catalog.Result) []Item {
	items := make([]Item, len(s.Targets))
	tick := func() {}
	if w.Progress != nil {
		tick = w.Progress(verb, len(items))
	}
	parallel.Each(len(items), func(i int) {
		l := s.Targets[i]
		items[i] = Item{Target: l.Target, Result: job(l.Catalog, l.Target)}
		tick()
	})
	return items
}
