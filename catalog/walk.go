package catalog

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// A walker collects what lies below a folder.
type walker struct {
	catalog       *Catalog
	layout        *layout
	signingRecord string // its absolute path

	targets  []Target // atoms and signed files
	unsigned []Target // files that nothing signs
}

// walk adds the atoms and files below a folder, which open opens.
func (w *walker) walk(folder Target, open func() (fsx.Dir, error)) {
	dir, err := open()
	if err != nil {
		w.refuse(folder, err)
		return
	}
	defer dir.Close()
	entries, err := dir.Entries()
	if err != nil {
		w.refuse(folder, err)
		return
	}
	if hasEntry(entries, atomFile) {
		w.targets = append(w.targets, folder)
		return
	}
	if folder.abs == w.signingRecord {
		entries = w.withoutRealCopies(folder.abs, entries)
	}
	w.targets = slices.Grow(w.targets, len(entries))
	for _, entry := range entries {
		if folder.abs == w.catalog.root && w.catalog.book.Owns(entry) {
			continue
		}
		w.visit(dir, folder.child(entry.Name()), entry, entries)
	}
}

// withoutRealCopies returns those entries of the signing record that are not what belongs
// there. They are then treated as anywhere else.
func (w *walker) withoutRealCopies(dir string, entries []fs.DirEntry) []fs.DirEntry {
	var others []fs.DirEntry
	for i, r := range w.catalog.readCopies(dir, entries) {
		if len(r.Errors) > 0 {
			others = append(others, entries[i])
		}
	}
	return others
}

// visit puts one entry of dir into the list where it belongs. t is that entry.
func (w *walker) visit(dir fsx.Dir, t Target, entry fs.DirEntry, siblings []fs.DirEntry) {
	name := entry.Name()
	switch {
	case strings.HasSuffix(name, sigExt) && !isLitterBesideSignature(t):
		w.targets = append(w.targets, t.signedFile())
	case entry.IsDir() && w.layout.isAtomFolder(t.abs):
		w.targets = append(w.targets, t)
	case entry.IsDir():
		w.walk(t, func() (fsx.Dir, error) { return dir.Subfolder(name) })
	case isSymlink(entry.Type()) && w.linkCouldBeAtom(t.abs):
		w.refuse(t, symlinkError(t.Path))
	case hasEntry(siblings, name+sigExt) && !isLitterBesideSignature(t.signatureFile()):
		// It is added with its signature file.
	case w.catalog.isHistoryFile(entry, t.abs):
		// The history needs no signature file.
	default:
		t.Kind = File
		t.inFolder = true
		w.unsigned = append(w.unsigned, t)
	}
}

// refuse adds a target that fails, for a place where an atom could hide.
func (w *walker) refuse(t Target, err error) {
	t.refusal = fault.From(err, fault.Malformed, "unreadable")
	w.targets = append(w.targets, t)
}

func (w *walker) linkCouldBeAtom(abs string) bool {
	return isWithin(w.catalog.atomsDir, abs) || w.layout.isAtomFolder(abs) || hasAtomFile(abs)
}

// hasEntry searches entries, which are in the order of their names.
func hasEntry(entries []fs.DirEntry, name string) bool {
	_, found := slices.BinarySearchFunc(entries, name, func(e fs.DirEntry, name string) int {
		return strings.Compare(e.Name(), name)
	})
	return found
}

// isLitterBesideSignature recognises a file such as ._app.zip.ktsig, which macOS
// writes beside app.zip.ktsig. It has a signature file's extension and is none.
func isLitterBesideSignature(t Target) bool {
	if _, isLitter := mishap.Litter(filepath.Base(t.abs)); !isLitter {
		return false
	}
	var f plainFile
	err := f.readSignatures(t.abs)
	return err != nil
}

// isHistoryFile reports whether an entry is the file that [Options.History] names.
func (c *Catalog) isHistoryFile(entry fs.DirEntry, abs string) bool {
	if c.historyPath == "" || entry.Name() != filepath.Base(c.historyPath) {
		return false
	}
	found, err := os.Stat(abs)
	if err != nil {
		return false
	}
	history, err := os.Stat(c.historyPath)
	if err != nil {
		return false
	}
	return os.SameFile(found, history)
}
