package impact

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/trust"
)

// findings are what lies under the paths, whichever key signed it.
type findings struct {
	byKind  map[sniff.Kind][]string
	signed  []string // atom.toml and .ktsig files, and the files that mark a catalog
	advised map[string]bool

	catalogs   []*foundCatalog
	stores     []found[*trust.Store]
	records    []found[[]string]
	custodians []found[*custodian.View]
	known      []knownKey
}

type found[T any] struct {
	path  string
	value T
}

type foundCatalog struct {
	*catalog.Catalog
	items []batch.Item

	bySignature map[string]catalog.Target // by the absolute path of its atom.toml or .ktsig
}

// manyTargets is the number of targets from which one walk of a catalog is cheaper
// than looking each up, which searches all the folders above it.
const manyTargets = 32

// targetsOf returns what an atom.toml or a .ktsig stands for.
func (c *foundCatalog) targetsOf(path string) ([]catalog.Target, error) {
	if c.bySignature == nil && len(c.items) >= manyTargets {
		c.bySignature = map[string]catalog.Target{}
		all, _, _ := c.Targets(c.Root()) // what the walk misses is looked up below
		for _, t := range all {
			c.bySignature[t.SignaturePath()] = t
		}
	}
	abs, err := fsx.Abs(path)
	if err != nil {
		return nil, err
	}
	t, ok := c.bySignature[abs]
	if !ok {
		targets, _, err := c.Targets(path)
		return targets, err
	}
	t.Path = strings.TrimSuffix(path, ".ktsig")
	if t.Kind == catalog.Atom {
		t.Path = filepath.Dir(path)
	}
	return []catalog.Target{t}, nil
}

// walk sorts the files by kind. It follows a symbolic link only if that is a path given.
func (s *survey) walk() error {
	s.byKind, s.advised = map[sniff.Kind][]string{}, map[string]bool{}
	var files []string
	seen, named := map[string]bool{}, map[string]bool{}
	for _, root := range s.Query.Paths {
		if info, err := os.Stat(root); err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) != 0 {
			return fault.New(fault.Usage, "not-regular", "it is a pipe, and impact reads only files and folders").At(root, 0).
				WithHint("save it to a file, and name that")
		}
		real, err := filepath.EvalSymlinks(root)
		if err == nil {
			real, err = fsx.Abs(real)
		}
		if err != nil {
			return fault.From(fsx.ReadError(root, err), fault.Usage, "not-found").WithKind(fault.Usage)
		}
		take := func(path, real string, mode fs.FileMode) {
			if seen[real] {
				return
			}
			if seen[real] = true; mode.IsRegular() {
				files = append(files, path)
			} else {
				s.unreadable(path, fault.New(fault.Malformed, "not-regular", "it is a symbolic link or a special file").WithHint("to follow a link, name it as a PATH"))
			}
		}
		if info, err := os.Stat(real); err == nil && !info.IsDir() {
			take(root, real, info.Mode())
			signatures := signaturesOf(root, real)
			for _, path := range signatures {
				abs, _ := fsx.Abs(path) // it only spots repeats
				take(path, abs, 0)
			}
			named[root] = signatures == nil
			continue
		}
		_ = filepath.WalkDir(real, func(at string, e fs.DirEntry, err error) error { // every error is listed
			switch path := filepath.Join(root, strings.TrimPrefix(at, real)); {
			case err != nil:
				s.unreadable(path, fsx.ReadError(path, err))
			case !e.IsDir():
				take(path, at, e.Type())
			case e.Name() == ".git" && at != real:
				return fs.SkipDir
			}
			return nil
		})
	}
	s.sort(files)
	for _, path := range s.of("") {
		if named[path] {
			e := fault.New(fault.Malformed, "not-recognised", "it has no .ktsig, and is in none of keyturn's formats")
			s.unreadable(path, mishap.ExplainFile(e, path, "in one of keyturn's formats"))
			continue
		}
		if ext := strings.ToLower(filepath.Ext(path)); ext != ".json" && ext != ".jsonl" {
			continue
		}
		if found, ok := mishap.FindStandInFile(path); ok { // it may stand for an artifact or a ledger
			s.unreadable(path, fault.New(fault.Malformed, "not-recognised", "it is %s", found.What).WithHint("%s", found.Hint))
		}
	}
	return nil
}

// signaturesOf returns the files that may sign a file: its .ktsig, under either of
// its names, and the atom.toml of an atom that it is part of.
func signaturesOf(path, real string) (found []string) {
	candidates := []string{path + ".ktsig"}
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		candidates = append(candidates, nearby(real+".ktsig"))
	}
	for dir := filepath.Dir(real); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		candidates = append(candidates, nearby(filepath.Join(dir, "atom.toml")))
	}
	for _, candidate := range candidates {
		if info, err := os.Stat(candidate); err == nil && info.Mode().IsRegular() {
			found = append(found, candidate)
		}
	}
	return found
}

func isCatalogFile(name string) bool {
	return name == keybook.ManifestFile || name == keybook.HistoryFile
}

func (s *survey) sort(files []string) {
	kinds, errs, tick := make([]sniff.Kind, len(files)), make([]error, len(files)), s.Progress("reading", len(files))
	signed := func(path string) bool {
		name := filepath.Base(path)
		return name == "atom.toml" || strings.HasSuffix(name, ".ktsig") || isCatalogFile(name)
	}
	parallel.Each(len(files), func(i int) {
		if tick(); !signed(files[i]) {
			if kinds[i], errs[i] = sniff.File(files[i]); kinds[i] == "" && errs[i] == nil {
				errs[i] = sniff.Damage(files[i])
			}
		}
	})
	s.Files = len(files)
	for i, path := range files {
		switch {
		case errs[i] != nil:
			s.unreadable(path, mishap.ExplainFile(errs[i], path, "in one of keyturn's formats"))
		case kinds[i] == sniff.Damaged:
			s.unreadable(path, fault.New(fault.Malformed, "not-recognised", "it looks like a ledger or an artifact, and does not begin as one"))
		case signed(path):
			s.signed = append(s.signed, path)
		default:
			s.byKind[kinds[i]] = append(s.byKind[kinds[i]], path)
		}
	}
}

// read parses what is small, or holds keys.
func (s *survey) read(ctx context.Context) {
	s.openCatalogs()
	if s.Trust != nil {
		s.stores = append(s.stores, found[*trust.Store]{s.TrustFile, s.Trust})
	}
	named, _ := os.Stat(s.TrustFile)
	for _, store := range parseAll(s, sniff.Keys, trust.MaxStoreSize, trust.ParseStore) {
		if info, _ := os.Stat(store.path); !os.SameFile(info, named) {
			s.stores = append(s.stores, store)
		}
	}
	s.custodians = parseAll(s, sniff.Grants, custodian.MaxStateSize, custodian.ParseView)
	s.records = parseAll(s, sniff.Records, identitystore.MaxValuesSize, identitystore.AnyValues)
	s.gatherKeys(ctx)
}

func parseAll[T any](s *survey, kind sniff.Kind, limit int64, parse func([]byte) (T, error)) (all []found[T]) {
	for _, path := range s.of(kind) {
		var value T
		data, err := fsx.ReadFile(path, limit)
		if err == nil {
			value, err = parse(data)
		}
		if err != nil {
			s.unreadable(path, err)
			continue
		}
		all = append(all, found[T]{path, value})
	}
	return all
}

// A rootFinder is [catalog.Find] for many folders of one tree. It remembers each
// folder's root, or "" for none, and so looks into each folder once.
type rootFinder map[string]string

func (f rootFinder) find(dir string) (root string, ok bool) {
	abs, err := fsx.Abs(dir)
	if err != nil {
		return "", false
	}
	root = f.rootOf(abs)
	return root, root != ""
}

func (f rootFinder) rootOf(dir string) string {
	root, known := f[dir]
	if known {
		return root
	}
	if keybook.IsRoot(dir) {
		root, _ = catalog.Find(dir)
	} else if parent := filepath.Dir(dir); parent != dir {
		root = f.rootOf(parent)
	}
	f[dir] = root
	return root
}

// openCatalogs gives each atom and signed file to the catalog that it lies in.
func (s *survey) openCatalogs() {
	type opened struct {
		*foundCatalog
		err error
	}
	byRoot, byFolder := map[string]opened{}, map[string]opened{}
	roots := rootFinder{}
	open := func(dir string) opened {
		root, ok := roots.find(dir)
		if !ok && s.Catalog == "" {
			return opened{err: fault.New(fault.Usage, "no-catalog", "it lies in no catalog, so its signatures cannot be checked").WithHint("name the catalog with --catalog DIR")}
		} else if !ok {
			root = s.Catalog
		}
		o, done := byRoot[root]
		if !done {
			c, err := catalog.Open(root, catalog.Options{})
			if o = (opened{&foundCatalog{Catalog: c}, err}); err == nil {
				s.catalogs = append(s.catalogs, o.foundCatalog)
			}
			byRoot[root] = o
		}
		return o
	}
	for _, path := range s.signed {
		dir := filepath.Dir(path)
		if filepath.Base(path) == "atom.toml" {
			dir = filepath.Join(dir, "..")
		}
		o, done := byFolder[dir]
		if !done {
			o = open(dir)
			byFolder[dir] = o
		}
		var targets []catalog.Target
		if o.err == nil && !isCatalogFile(filepath.Base(path)) {
			targets, o.err = o.targetsOf(path)
		}
		if e, failed := errors.AsType[*fault.Error](o.err); failed && e.Path != "" && filepath.Base(e.Path) != filepath.Base(path) {
			s.unreadable(path, fault.New(e.Kind, e.Code, "its catalog cannot be read: %w", e))
		} else if o.err != nil {
			s.unreadable(path, o.err)
		} else {
			o.items = append(o.items, batch.Of(o.Catalog, targets)...)
		}
	}
}
