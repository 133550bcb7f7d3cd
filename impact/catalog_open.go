package impact

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// The names of a catalog's files.
const (
	manifestFile    = maintain.ManifestFile
	historyFile     = maintain.HistoryFile
	atomFile        = "atom.toml"
	signatureSuffix = ".ktsig"
)

// isCatalogFile reports whether a file holds a catalog's keys, or signatures by them.
func isCatalogFile(path string) bool {
	return marksRoot(path) || filepath.Base(path) == atomFile || strings.HasSuffix(path, signatureSuffix)
}

// marksRoot reports whether a file makes its folder the root of a catalog.
func marksRoot(path string) bool {
	name := filepath.Base(path)
	return name == manifestFile || name == historyFile
}

// openCatalogs gives each atom and signed file to the catalog that it lies in.
func (a *assessment) openCatalogs() {
	opener := &catalogOpener{
		fallback: a.query.Catalog,
		roots:    map[string]string{},
		byRoot:   map[string]openResult{},
		byFolder: map[string]openResult{},
	}
	for _, path := range a.catalogFiles {
		err := opener.add(path)
		if err == nil {
			continue
		}
		e, ok := errors.AsType[*fault.Error](err)
		if ok && e.Path != "" && filepath.Base(e.Path) != filepath.Base(path) { // the fault lies in another file
			err = fault.New(e.Kind, e.Code, "its catalog cannot be read: %w", e)
		}
		a.addUnreadable(path, err)
	}
	a.catalogs = opener.opened
}

// A catalogOpener finds the catalogs of many files. It looks into each folder once, and
// opens each catalog once.
type catalogOpener struct {
	fallback string          // the root for files that lie in no catalog
	opened   []*foundCatalog // in the order in which they were found

	roots    map[string]string // each absolute folder's root, or "" if it has none
	byRoot   map[string]openResult
	byFolder map[string]openResult
}

type openResult struct {
	catalog *foundCatalog
	err     error
}

// add opens a file's catalog, and gives it the targets that the file signs.
func (o *catalogOpener) add(path string) error {
	dir := filepath.Dir(path)
	if filepath.Base(path) == atomFile { // an atom cannot bring its own keys
		dir = filepath.Join(dir, "..")
	}
	result, done := o.byFolder[dir]
	if !done {
		result = o.openAbove(dir)
		o.byFolder[dir] = result
	}
	if result.err != nil {
		return result.err
	}
	if marksRoot(path) {
		return nil
	}
	return result.catalog.addTargets(path)
}

// openAbove opens the catalog that a folder lies in.
func (o *catalogOpener) openAbove(dir string) openResult {
	root := ""
	if abs, err := fsx.Abs(dir); err == nil {
		root = o.rootOf(abs)
	}
	if root == "" {
		root = o.fallback
	}
	if root == "" {
		err := fault.New(fault.Usage, "no-catalog", "it lies in no catalog, so its signatures cannot be checked").
			WithHint("name the catalog with --catalog DIR")
		return openResult{err: err}
	}
	result, done := o.byRoot[root]
	if !done {
		result = o.open(root)
		o.byRoot[root] = result
	}
	return result
}

func (o *catalogOpener) open(root string) openResult {
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		return openResult{err: err}
	}
	found := &foundCatalog{Catalog: c}
	o.opened = append(o.opened, found)
	return openResult{catalog: found}
}

// rootOf returns what [catalog.Find] does for an absolute folder, or "" for no catalog. Find
// searches all the folders above, so it is asked only about those that may be roots.
func (o *catalogOpener) rootOf(dir string) string {
	root, known := o.roots[dir]
	if known {
		return root
	}
	parent := filepath.Dir(dir)
	switch {
	case exists(filepath.Join(dir, manifestFile)) || exists(filepath.Join(dir, historyFile)):
		root, _ = catalog.Find(dir)
	case parent != dir:
		root = o.rootOf(parent)
	}
	o.roots[dir] = root
	return root
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// A foundCatalog is a catalog, and those of its targets that lie under the query's paths.
type foundCatalog struct {
	*catalog.Catalog
	targets []catalog.Target

	// index has all the catalog's targets, by the absolute path of their atom.toml or
	// .ktsig. It is nil until there are manyTargets.
	index map[string]catalog.Target
}

// manyTargets is the number of targets from which one walk of a catalog is cheaper
// than looking each up, which searches all the folders above it.
const manyTargets = 32

// addTargets adds what an atom.toml or a .ktsig stands for.
func (c *foundCatalog) addTargets(path string) error {
	if c.index == nil && len(c.targets) >= manyTargets {
		c.buildIndex()
	}
	abs, err := fsx.Abs(path)
	if err != nil {
		return err
	}
	if target, ok := c.index[abs]; ok {
		// The report's paths start as the query's do, and the index's start at the root.
		target.Path = strings.TrimSuffix(path, signatureSuffix)
		if target.Kind == catalog.Atom {
			target.Path = filepath.Dir(path)
		}
		c.targets = append(c.targets, target)
		return nil
	}
	targets, _, err := c.Targets(path)
	if err != nil {
		return err
	}
	c.targets = append(c.targets, targets...)
	return nil
}

func (c *foundCatalog) buildIndex() {
	c.index = map[string]catalog.Target{}
	all, _, _ := c.Targets(c.Root()) // a target that this misses is looked up by itself
	for _, target := range all {
		c.index[target.SignaturePath()] = target
	}
}
