package catalog

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/internal/keybook"
)

const (
	atomFile = "atom.toml"
	sigExt   = ".ktsig"
)

// A Kind is a kind of target.
type Kind string

// The kinds of target.
const (
	Atom Kind = "atom"
	File Kind = "file"
)

// A Target is one atom or plain file, as [Catalog.Targets] found it.
type Target struct {
	Kind Kind
	Path string // the atom's folder or the file, starting as the path given did

	abs     string
	refusal *fault.Error // why the walk could not look at it
}

// SignaturePath returns the file that holds the target's signatures.
func (t Target) SignaturePath() string {
	if t.Kind == Atom {
		return filepath.Join(t.Path, atomFile)
	}
	return t.Path + sigExt
}

// Targets returns what a path stands for. An atom's folder or atom.toml is that
// atom, and a file or its .ktsig is that file. Any other folder stands for the
// atoms and signed files below it, in the order of their names; the files in it
// that nothing signs are returned apart.
//
// A place where an atom could hide, such as a folder that cannot be read or a
// symbolic link among the atoms, becomes a target that fails.
func (c *Catalog) Targets(path string) (targets, unsigned []Target, err error) {
	path, abs, err := resolve(path)
	if err != nil {
		return nil, nil, err
	}
	t := Target{Kind: File, Path: path, abs: abs}
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !exists(path+sigExt):
		return nil, nil, fault.New(fault.Usage, "not-found", "no such file or folder").At(path, 0)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, nil, fault.From(err, fault.Malformed, "unreadable")
	case filepath.Base(path) == atomFile:
		t = Target{Kind: Atom, Path: filepath.Dir(path), abs: filepath.Dir(abs)}
	case err == nil && info.IsDir():
		t.Kind = Atom
	default:
		t.Path, t.abs = strings.TrimSuffix(path, sigExt), strings.TrimSuffix(abs, sigExt)
	}
	if dir, ok := c.enclosingAtom(t.abs); ok {
		return nil, nil, fault.New(fault.Usage, "inside-atom", "it is part of an atom, which is signed as a whole").At(path, 0).
			WithHint("name the atom's folder: %s", dir)
	}
	if t.Kind == Atom {
		t.refusal = c.linkAbove(t.abs)
	}
	if t.Kind == Atom && t.refusal == nil && !exists(filepath.Join(t.abs, atomFile)) && !namedAsAtom(t.abs) {
		w := walker{c: c}
		w.walk(t)
		return w.targets, w.unsigned, nil
	}
	return []Target{t}, nil, nil
}

// resolve returns a path as it is to be shown, and absolute.
func resolve(path string) (clean, abs string, err error) {
	if clean, err = fsx.Clean(path); err == nil {
		abs, err = fsx.Abs(clean)
	}
	if err != nil {
		return "", "", fault.From(err, fault.Usage, "not-found").WithKind(fault.Usage)
	}
	return clean, abs, nil
}

// linkAbove refuses a folder that is a symbolic link to an atom, or is reached
// through a link among the catalog's atoms.
func (c *Catalog) linkAbove(abs string) *fault.Error {
	for dir := abs; dir != c.root; dir = filepath.Dir(dir) {
		_, amongAtoms := within(c.atomsDir, dir)
		if !amongAtoms && (dir != abs || !exists(filepath.Join(abs, atomFile))) {
			break
		}
		if info, err := os.Lstat(dir); err == nil && info.Mode()&fs.ModeSymlink != 0 {
			return refusedLink(dir)
		}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// enclosingAtom looks between the catalog's root and abs for an atom's folder.
func (c *Catalog) enclosingAtom(abs string) (string, bool) {
	for dir := filepath.Dir(abs); dir != c.root; dir = filepath.Dir(dir) {
		if _, ok := within(c.root, dir); !ok {
			break
		}
		if exists(filepath.Join(dir, atomFile)) {
			return dir, true
		}
	}
	return "", false
}

// namedAsAtom reports whether a folder's name is slug@version. It is then an
// atom even if its atom.toml has been taken away. Where it lies plays no part,
// since composition_dir is not signed.
func namedAsAtom(dir string) bool {
	name := filepath.Base(dir)
	at := strings.LastIndexByte(name, '@')
	return at > 0 && isVersion(name[at+1:])
}

func refusedLink(path string) *fault.Error {
	return fault.New(fault.Verification, "symlink", "it is a symbolic link, and atoms may not use them").At(path, 0).
		WithHint("replace the link with what it points to")
}

type walker struct {
	c                 *Catalog
	targets, unsigned []Target
}

func (w *walker) walk(dir Target) {
	entries, err := os.ReadDir(dir.abs)
	if err != nil {
		dir.refusal = fault.From(err, fault.Malformed, "unreadable")
	}
	has := func(name string) bool {
		_, found := slices.BinarySearchFunc(entries, name, func(e fs.DirEntry, name string) int { return strings.Compare(e.Name(), name) })
		return found
	}
	if err != nil || has(atomFile) {
		w.targets = append(w.targets, dir)
		return
	}
	w.targets = slices.Grow(w.targets, len(entries))
	for _, e := range entries {
		name := e.Name()
		t := Target{Kind: Atom, Path: child(dir.Path, name), abs: child(dir.abs, name)}
		_, amongAtoms := within(w.c.atomsDir, t.abs)
		switch {
		case dir.abs == w.c.root && slices.Contains(ownFiles, name):
		case strings.HasSuffix(name, sigExt):
			w.targets = append(w.targets, Target{Kind: File, Path: strings.TrimSuffix(t.Path, sigExt), abs: strings.TrimSuffix(t.abs, sigExt)})
		case e.IsDir() && namedAsAtom(name):
			w.targets = append(w.targets, t)
		case e.IsDir():
			w.walk(t)
		case e.Type()&fs.ModeSymlink != 0 && (amongAtoms || namedAsAtom(name) || exists(filepath.Join(t.abs, atomFile))):
			t.refusal = refusedLink(t.Path)
			w.targets = append(w.targets, t)
		case !has(name + sigExt):
			t.Kind = File
			w.unsigned = append(w.unsigned, t)
		}
	}
}

// child is [filepath.Join] for a clean folder and a name in it, which is cheaper.
func child(dir, name string) string {
	if dir == "." {
		return name
	}
	return strings.TrimSuffix(dir, string(filepath.Separator)) + string(filepath.Separator) + name
}

// ownFiles are passed over in the catalog's root.
var ownFiles = []string{".git", keybook.ManifestFile, keybook.HistoryFile, keybook.PendingFile, ".gitattributes"}
