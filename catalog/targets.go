package catalog

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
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

// A Target is one atom or plain file, as [Catalog.Targets] found it or a [Detached] gives it.
type Target struct {
	Kind Kind
	Path string // the atom's folder or the file, starting as the path given did

	abs      string
	inFolder bool         // a walk found it, and nothing signs it
	refusal  *fault.Error // why the walk could not look at it
	detached *detachment  // nil unless it comes from a [Detached]; abs is then empty if it is not on disk
}

// SignaturePath returns the file that holds the target's signatures.
func (t Target) SignaturePath() string {
	if t.Kind == Atom {
		return filepath.Join(t.Path, atomFile)
	}
	if t.hasOwnSignaturePath() {
		return t.detached.SignaturePath
	}
	return t.Path + sigExt
}

// Targets returns what a path stands for. An atom's folder or atom.toml is that
// atom, and a file or its .ktsig is that file. Any other folder stands for the
// atoms and signed files below it, in the order of their names; the files in it
// that nothing signs are returned apart.
//
// The catalog's own files, such as its manifest and history, are in neither list.
//
// A place where an atom could hide, such as a folder that cannot be read or a
// symbolic link among the atoms, becomes a target that fails.
func (c *Catalog) Targets(path string) (targets, unsigned []Target, err error) {
	path, abs, err := resolve(path)
	if err != nil {
		return nil, nil, err
	}
	t, err := targetAt(path, abs)
	if err != nil {
		return nil, nil, err
	}
	if dir, ok := c.enclosingAtom(t.abs); ok {
		return nil, nil, fault.New(fault.Usage, "inside-atom", "it is part of an atom, which is signed as a whole").
			At(path, 0).
			WithHint("name the atom's folder: %s", text.ShellPath(dir))
	}
	if t.Kind == File {
		return []Target{t}, nil, nil
	}
	targets, unsigned = c.folderTargets(t)
	return targets, unsigned, nil
}

// folderTargets returns the folder itself if it is an atom or is refused, and otherwise
// what lies below it.
func (c *Catalog) folderTargets(folder Target) (targets, unsigned []Target) {
	layout := c.newLayout()
	folder.refusal = c.checkNoSymlink(folder.abs)
	if folder.refusal != nil || hasAtomFile(folder.abs) || layout.isAtomFolder(folder.abs) {
		return []Target{folder}, nil
	}
	w := walker{catalog: c, layout: layout, signingRecord: filepath.Join(c.root, SigningRecord)}
	w.walk(folder, func() (fsx.Dir, error) { return fsx.OpenDir(folder.abs) })
	return w.targets, w.unsigned
}

// targetAt returns the file or the folder that a path names. A folder has the kind
// Atom, whether or not it is one.
func targetAt(path, abs string) (Target, error) {
	info, err := os.Stat(path)
	if isStream(path, abs, info) {
		return Target{}, namelessStream(path)
	}
	missing := errors.Is(err, fs.ErrNotExist)
	if err != nil && !missing {
		return Target{}, fault.From(err, fault.Malformed, "unreadable")
	}
	// A missing file whose signature file is there is still a target, one that fails.
	if missing && !exists(path+sigExt) {
		return Target{}, notFound(path)
	}
	if filepath.Base(path) == atomFile {
		return Target{Kind: Atom, Path: filepath.Dir(path), abs: filepath.Dir(abs)}, nil
	}
	if !missing && info.IsDir() {
		return Target{Kind: Atom, Path: path, abs: abs}, nil
	}
	return Target{Path: path, abs: abs}.signedFile(), nil
}

func namelessStream(path string) *fault.Error {
	return fault.New(fault.Usage, "not-regular",
		"a pipe or standard input has no name, and a signature binds a file's name").
		At(path, 0).
		WithHint("to sign or verify it, add --name NAME; or save the content as a regular file, and name that")
}

func notFound(path string) *fault.Error {
	return mentionLookAlike(fault.New(fault.Usage, "not-found", "no such file or folder").At(path, 0), path)
}

// isStream reports whether a path names a pipe or an open descriptor. The latter may
// lead to a regular file, but not by that file's name. info is nil if nothing is there.
func isStream(path, abs string, info fs.FileInfo) bool {
	if info == nil {
		return path == "-" && !exists(path+sigExt)
	}
	return fsx.IsStream(path) || (fsx.IsDescriptor(abs) && !info.IsDir())
}

// child returns an entry of the folder t. It has the kind Atom, as any folder does.
func (t Target) child(name string) Target {
	return Target{Kind: Atom, Path: fsx.Child(t.Path, name), abs: fsx.Child(t.abs, name)}
}

// signedFile returns the plain file that t is, or whose signature file it is.
func (t Target) signedFile() Target {
	return Target{Kind: File, Path: strings.TrimSuffix(t.Path, sigExt), abs: strings.TrimSuffix(t.abs, sigExt)}
}

// signatureFile returns where the signatures of t would lie if it were a plain file.
func (t Target) signatureFile() Target {
	return Target{Kind: File, Path: t.Path + sigExt, abs: t.abs + sigExt}
}

// checkNoSymlink refuses a folder that is a symbolic link to an atom, or is reached
// through a link among the catalog's atoms.
func (c *Catalog) checkNoSymlink(abs string) *fault.Error {
	for dir := abs; dir != c.root; dir = filepath.Dir(dir) {
		mustNotBeLink := isWithin(c.atomsDir, dir) || (dir == abs && hasAtomFile(abs))
		if !mustNotBeLink {
			return nil
		}
		info, err := os.Lstat(dir)
		if err != nil {
			continue // reading the atom reports that
		}
		if isSymlink(info.Mode()) {
			return symlinkError(dir)
		}
	}
	return nil
}

// enclosingAtom looks between the catalog's root and abs for an atom's folder.
func (c *Catalog) enclosingAtom(abs string) (dir string, found bool) {
	for dir := filepath.Dir(abs); dir != c.root && isWithin(c.root, dir); dir = filepath.Dir(dir) {
		if hasAtomFile(dir) {
			return dir, true
		}
	}
	return "", false
}

func symlinkError(path string) *fault.Error {
	e := fault.New(fault.Verification, "symlink", "it is a symbolic link, and atoms may not use them").At(path, 0)
	if origin, isLitter := mishap.Litter(filepath.Base(path)); isLitter {
		return e.WithHint("it was left by %s; remove it", origin)
	}
	return e.WithHint("replace the link with what it points to")
}
