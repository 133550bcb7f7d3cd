package fsx

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// maxPath is the longest path that a walk descends to. Linux opens none longer.
const maxPath = 4096

// A Dir is an open folder. Where the system allows, what lies in it is opened
// through it and not by its path, so that a walk takes linear time however deep the
// folders are, and cannot be led away by a link that appears meanwhile.
type Dir struct {
	file *os.File
	path string
}

// OpenDir opens a folder. It follows symbolic links.
func OpenDir(path string) (Dir, error) {
	file, err := openDir(path)
	if err != nil {
		return Dir{}, ReadError(path, err)
	}
	return Dir{file: file, path: path}, nil
}

// Subfolder opens a folder in d. It does not follow a symbolic link.
func (d Dir) Subfolder(name string) (Dir, error) {
	path := Child(d.path, name)
	if len(path) > maxPath {
		return Dir{}, fault.New(fault.Malformed, "unreadable", "its path is longer than the limit of %d bytes", maxPath).
			At(path, 0).
			WithHint("nest the folders less deeply")
	}
	file, err := d.openSubfolder(name, path)
	if err != nil {
		return Dir{}, ReadError(path, err)
	}
	return Dir{file: file, path: path}, nil
}

// Entries lists the folder in the order of names. It can be called once.
func (d Dir) Entries() ([]fs.DirEntry, error) {
	entries, err := d.file.ReadDir(-1)
	if err != nil {
		return nil, ReadError(d.path, err)
	}
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, nil
}

// Close releases the folder.
func (d Dir) Close() { _ = d.file.Close() }

// Child is a cheaper [filepath.Join], for a clean folder and the name of something in it.
func Child(dir, name string) string {
	if dir == "." {
		return name
	}
	const separator = string(filepath.Separator)
	return strings.TrimSuffix(dir, separator) + separator + name
}
