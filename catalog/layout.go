package catalog

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
)

// A layout tells an atom's folder by its name and place alone, so that taking away
// its atom.toml does not turn an atom into a folder of plain files.
type layout struct {
	catalog    *Catalog
	holdsAtoms map[string]bool // caches holdsAtom, by a class's folder
}

func (c *Catalog) newLayout() *layout {
	return &layout{catalog: c, holdsAtoms: map[string]bool{}}
}

// isAtomFolder reports whether the folder at abs must be an atom. One named
// SLUG@VERSION is an atom wherever it lies. One named VERSION could also hold a
// release's plain files, so it is an atom only in a class's folder.
func (l *layout) isAtomFolder(abs string) bool {
	name := filepath.Base(abs)
	switch {
	case isSlugAtVersion(name):
		return !l.isMacArchiveCopy(abs)
	case isVersion(name):
		return l.isClassFolder(filepath.Dir(filepath.Dir(abs))) && !l.isMacArchiveCopy(abs)
	}
	return false
}

func isSlugAtVersion(name string) bool {
	at := strings.LastIndexByte(name, '@')
	return at > 0 && isVersion(name[at+1:])
}

// isMacArchiveCopy recognises the tree of attribute files that macOS adds to a zip
// archive. Its folders have the names of the real ones, and hold nothing else.
func (l *layout) isMacArchiveCopy(abs string) bool {
	rel, _ := within(l.catalog.root, abs)
	if !strings.Contains("/"+filepath.ToSlash(rel), "/__MACOSX/") {
		return false
	}
	otherFile := filepath.WalkDir(abs, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if !entry.IsDir() && !strings.HasPrefix(entry.Name(), "._") {
			return fs.ErrExist
		}
		return nil
	})
	return otherFile == nil
}

// isClassFolder reports whether dir holds the atoms of a class. Any one of several signs
// is enough, since composition_dir and atom_types are not signed, and whoever removed
// an atom.toml can edit them too.
func (l *layout) isClassFolder(dir string) bool {
	return l.catalog.declaresClassFolder(dir) || l.catalog.liesBelowRoot(dir) && l.holdsAtom(dir)
}

// declaresClassFolder reports whether dir's name or place makes it a class's folder,
// whatever it holds.
func (c *Catalog) declaresClassFolder(dir string) bool {
	parent := filepath.Dir(dir)
	// A checkout may itself lie in a folder of that name, which then means nothing.
	holdsCheckout := c.book.Manifest != nil && isWithin(parent, c.root)
	if filepath.Base(parent) == keybook.DefaultAtomsDir && !holdsCheckout {
		return true
	}
	if !c.liesBelowRoot(dir) {
		return false
	}
	amongAtoms := isWithin(c.atomsDir, parent) && c.atomsDir != c.root
	return amongAtoms || c.knowsClass(filepath.Base(dir))
}

func (c *Catalog) liesBelowRoot(dir string) bool { return dir != c.root && isWithin(c.root, dir) }

// warnOfFragileLayout tells the signer of an atom if a verifier would take its folder for
// one of plain files, once its atom.toml had been taken away.
func (c *Catalog) warnOfFragileLayout(atomDir string, r *Result) {
	classDir := filepath.Dir(filepath.Dir(atomDir))
	if isVersion(filepath.Base(atomDir)) && !c.declaresClassFolder(classDir) {
		r.warn(fault.New(fault.Usage, "fragile-layout", "only its atom.toml marks this folder as an atom, so a verifier "+
			"may not notice that file's loss").
			WithHint("give the class %s a quorum rule, or name the folder SLUG@VERSION", filepath.Base(classDir)))
	}
}

// warnOfAtomFolder tells the signer of a plain file if verifying its folder will fail.
func (c *Catalog) warnOfAtomFolder(file string, r *Result) {
	if c.newLayout().isAtomFolder(filepath.Dir(file)) {
		r.warn(fault.New(fault.Usage, "atom-folder",
			"its folder is named and placed as an atom's, so verifying that folder will fail").
			WithHint("move the file, or have it verified by its own path"))
	}
}

// knowsClass reports whether the catalog lists a class, or has a rule for it.
func (c *Catalog) knowsClass(class string) bool {
	if class == "design-spec" || slices.Contains(c.classes, class) {
		return true
	}
	for name := range c.rules {
		if name == "default" || name == "file" || name == "key-history" {
			continue // these rules are not for a class
		}
		if ruleClass, _, _ := strings.Cut(name, "/"); ruleClass == class {
			return true
		}
	}
	return false
}

// holdsAtom reports whether a folder has an atom in either layout.
func (l *layout) holdsAtom(dir string) bool {
	holds, known := l.holdsAtoms[dir]
	if !known {
		holds = anySubfolder(dir, isSlugFolder)
		l.holdsAtoms[dir] = holds
	}
	return holds
}

// isSlugFolder reports whether dir is an atom named SLUG@VERSION, or holds one named VERSION.
func isSlugFolder(dir string) bool {
	if isSlugAtVersion(filepath.Base(dir)) {
		return hasAtomFile(dir)
	}
	return anySubfolder(dir, func(versionDir string) bool {
		return isVersion(filepath.Base(versionDir)) && hasAtomFile(versionDir)
	})
}

func anySubfolder(dir string, test func(path string) bool) bool {
	entries, _ := os.ReadDir(dir) // the walk reports a folder that cannot be read
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool {
		return e.IsDir() && test(filepath.Join(dir, e.Name()))
	})
}
