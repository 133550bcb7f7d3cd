package catalog

import (
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// Find returns the root of the catalog that a file or folder lies in: the
// nearest folder upward that has an ATOMS.yml or a key history. One that lies
// among the atoms of another catalog is passed over, so that an atom cannot bring
// its own keys.
func Find(path string) (root string, ok bool) {
	dir, err := fsx.Abs(path)
	if err != nil {
		return "", false
	}
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		dir = filepath.Dir(dir)
	}
	root, ok = keybook.Find(dir)
	if !ok {
		return "", false
	}
	for _, outer := range rootsAbove(root) {
		if amongAtoms(outer, root) {
			root = outer
		}
	}
	return root, true
}

// rootsAbove returns the roots of the catalogs above an absolute path, nearest first.
func rootsAbove(dir string) []string {
	var roots []string
	for dir != filepath.Dir(dir) {
		root, ok := keybook.Find(filepath.Dir(dir))
		if !ok {
			break
		}
		roots = append(roots, root)
		dir = root
	}
	return roots
}

// amongAtoms reports whether dir is, or lies in, an atom or the composition_dir
// of the catalog at root.
func amongAtoms(root, dir string) bool {
	c, err := Open(root, Options{})
	if err != nil {
		// A catalog that cannot be read still has atoms in the usual place.
		c = &Catalog{root: root, atomsDir: filepath.Join(root, keybook.DefaultAtomsDir)}
	}
	_, inAtom := c.enclosingAtom(filepath.Join(dir, atomFile))
	return inAtom || isWithin(c.atomsDir, dir)
}
