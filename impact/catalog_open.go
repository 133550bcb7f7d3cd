package impact

import (
	"bytes"
	"cmp"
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

// openCatalogs gives each atom and signed file to the catalog that it lies in. It also opens
// the query's catalog and those that its paths lie in, for the sake of their signing records.
func (a *assessment) openCatalogs() {
	opener := &catalogOpener{
		roots:    map[string]string{},
		byRoot:   map[string]openResult{},
		byFolder: map[string]openResult{},
	}
	if a.query.Catalog != "" {
		opener.fallback, _ = fsx.Abs(a.query.Catalog) // without a working folder, nothing opens
	}
	for _, path := range a.catalogFiles {
		a.addCatalogError(path, opener.add(path))
	}
	for _, path := range a.recordCopies {
		a.addCatalogError(path, opener.addRecordCopy(path))
	}
	for _, path := range a.query.Paths {
		a.addCatalogError(path, opener.addRoot(opener.rootAround(path)))
	}
	a.addCatalogError(a.query.Catalog, opener.addRoot(opener.fallback))
	a.catalogs = opener.opened
}

// addCatalogError lists a path as unreadable, unless err is nil.
func (a *assessment) addCatalogError(path string, err error) {
	if err == nil {
		return
	}
	e, ok := errors.AsType[*fault.Error](err)
	if ok && e.Path != "" && filepath.Base(e.Path) != filepath.Base(path) { // the fault lies in another file
		err = fault.New(e.Kind, e.Code, "its catalog cannot be read: %w", e)
	}
	a.addUnreadable(path, err)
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
	result := o.catalogOf(dir)
	if result.err != nil {
		return result.err
	}
	if marksRoot(path) {
		return nil
	}
	return result.catalog.addTargets(path)
}

// addRecordCopy opens the catalog whose signing record a file lies in.
func (o *catalogOpener) addRecordCopy(path string) error {
	resolved, err := resolve(path)
	if err != nil {
		return fsx.ReadError(path, err)
	}
	result := o.catalogOf(filepath.Dir(path))
	if result.err != nil {
		return result.err
	}
	record, err := resolve(filepath.Join(result.catalog.Root(), catalog.SigningRecord))
	if err != nil || record != filepath.Dir(resolved) {
		return fault.New(fault.Usage, "no-catalog", "it lies in a signing record that has no catalog beside it").
			WithHint("copy the catalog's %s into the folder that holds .atoms", historyFile)
	}
	return nil
}

// addRoot opens the catalog at root, unless root is empty or has been tried.
func (o *catalogOpener) addRoot(root string) error {
	if _, tried := o.byRoot[root]; tried || root == "" {
		return nil
	}
	return o.openOnce(root).err
}

// rootAround returns the root of the catalog that a file or folder lies in, or "".
func (o *catalogOpener) rootAround(path string) string {
	abs, err := fsx.Abs(path)
	if err != nil {
		return ""
	}
	return o.rootOf(abs)
}

func (o *catalogOpener) catalogOf(dir string) openResult {
	result, done := o.byFolder[dir]
	if !done {
		result = o.openAbove(dir)
		o.byFolder[dir] = result
	}
	return result
}

// openAbove opens the catalog that a folder lies in.
func (o *catalogOpener) openAbove(dir string) openResult {
	root := cmp.Or(o.rootAround(dir), o.fallback)
	if root == "" {
		err := fault.New(fault.Usage, "no-catalog", "it lies in no catalog, so its signatures cannot be checked").
			WithHint("name the catalog with --catalog DIR")
		return openResult{err: err}
	}
	return o.openOnce(root)
}

func (o *catalogOpener) openOnce(root string) openResult {
	result, done := o.byRoot[root]
	if !done {
		o.byRoot[root] = openResult{} // so that two copies cannot lead to each other for ever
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
	if original := o.originalOf(root); original != nil {
		return openResult{catalog: original}
	}
	for _, earlier := range o.opened {
		if isSameFolder(earlier.Root(), c.Root()) { // reached through a link
			return openResult{catalog: earlier}
		}
	}
	found := &foundCatalog{Catalog: c}
	o.opened = append(o.opened, found)
	return openResult{catalog: found}
}

// originalOf returns the catalog that a release folder has copied its history from, or nil.
// The folder's files are judged and mended there, where the seals and the signing record are.
func (o *catalogOpener) originalOf(root string) *foundCatalog {
	if exists(filepath.Join(root, catalog.SigningRecord)) || exists(filepath.Join(root, gitFolder)) {
		return nil
	}
	for _, other := range []string{o.rootOf(filepath.Dir(root)), o.fallback} {
		if other != "" && other != root && extendsHistory(other, root) {
			return o.openOnce(other).catalog
		}
	}
	return nil
}

// maxHistoryCopy is the most bytes of a history that are compared with another.
const maxHistoryCopy = 256 << 20

// extendsHistory reports whether the history at one root begins with all of that at another.
func extendsHistory(root, earlierRoot string) bool {
	history, err := fsx.ReadFile(filepath.Join(root, historyFile), maxHistoryCopy)
	if err != nil {
		return false
	}
	earlier, err := fsx.ReadFile(filepath.Join(earlierRoot, historyFile), maxHistoryCopy)
	return err == nil && bytes.HasPrefix(history, earlier)
}

func isSameFolder(a, b string) bool {
	infoA, _ := os.Stat(a) // a folder that is missing is the same as no other
	infoB, _ := os.Stat(b)
	return os.SameFile(infoA, infoB)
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
