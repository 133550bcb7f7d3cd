package artifact

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// A packFolder is what lies in a pack's folder. Only what the walk has found is
// ever opened, so no path leads through a symbolic link.
type packFolder struct {
	dir     string
	paths   []string // sorted; all but folders
	links   []string
	skipped []skippedFile
}

// A skippedFile is one name in one folder. Another name for the same file, such as
// a hard link, is not skipped.
type skippedFile struct {
	name   string
	folder fs.FileInfo
}

func readPackFolder(dir string, skip []string) (*packFolder, error) {
	if dir == "" {
		return nil, fsx.EmptyPath()
	}
	f := &packFolder{dir: dir}
	for _, path := range skip {
		parent, name := filepath.Split(path) // not cleaned, so that "link/.." keeps its meaning
		if info, err := os.Stat(parent + "."); err == nil {
			f.skipped = append(f.skipped, skippedFile{name: name, folder: info})
		}
	}
	root, err := os.OpenRoot(dir + string(filepath.Separator)) // the separator keeps it from waiting on a pipe
	if err != nil {
		return nil, fsx.ReadError(dir, err)
	}
	if err := f.walk(root, ""); err != nil {
		return nil, err
	}
	slices.Sort(f.paths)
	return f, nil
}

// walk notes all that lies below folder, whose path in the pack is prefix, and closes
// it. Each folder is opened from its parent, so its depth adds nothing to its cost.
func (f *packFolder) walk(folder *os.Root, prefix string) error {
	defer folder.Close()
	if len(prefix) > maxPackPath {
		return fault.New(fault.Malformed, "too-deep",
			"its folders are nested beyond the limit of %d bytes for a path", maxPackPath).
			At(f.dir, 0)
	}
	subfolders, err := f.noteFiles(folder, prefix)
	if err != nil {
		return err
	}
	for i, name := range subfolders {
		child, err := folder.OpenRoot(name)
		if err != nil {
			return fsx.ReadError(f.place(prefix+name), err)
		}
		if i == len(subfolders)-1 {
			_ = folder.Close() // so that a long chain of folders holds few of them open
		}
		if err := f.walk(child, prefix+name+"/"); err != nil {
			return err
		}
	}
	return nil
}

// noteFiles notes the files of one folder, and returns the names of its subfolders.
func (f *packFolder) noteFiles(folder *os.Root, prefix string) (subfolders []string, err error) {
	entries, err := f.readDir(folder, prefix)
	if err != nil {
		return nil, fsx.ReadError(f.place(prefix), err)
	}
	for _, e := range entries {
		if e.IsDir() {
			subfolders = append(subfolders, e.Name())
			continue
		}
		if f.skips(folder, e.Name()) {
			continue
		}
		if e.Type()&fs.ModeSymlink != 0 {
			f.links = append(f.links, prefix+e.Name())
		}
		f.paths = append(f.paths, prefix+e.Name())
	}
	if len(f.paths) > maxPackFiles {
		return nil, fault.New(fault.Malformed, "too-large", "it holds more than %d files", maxPackFiles).At(f.dir, 0)
	}
	return subfolders, nil
}

// readDir lists a folder by its path while that is short. A listing through an
// [os.Root] costs the same at any depth, but adds a system call for each entry.
func (f *packFolder) readDir(folder *os.Root, prefix string) ([]fs.DirEntry, error) {
	const shortPath = 128
	if len(prefix) < shortPath {
		return os.ReadDir(f.place(prefix))
	}
	return fs.ReadDir(folder.FS(), ".")
}

func (f *packFolder) skips(folder *os.Root, name string) bool {
	return slices.ContainsFunc(f.skipped, func(s skippedFile) bool {
		if s.name != name {
			return false
		}
		info, err := folder.Stat(".")
		return err == nil && os.SameFile(info, s.folder)
	})
}

func (f *packFolder) has(p string) bool {
	_, found := slices.BinarySearch(f.paths, p)
	return found
}

// place returns where the file with a listed path lies on disk.
func (f *packFolder) place(p string) string { return packPlace(f.dir, p) }

// packPlace returns where a pack's file lies. It leaves a ".." in dir as it is, since
// after a symbolic link that does not cancel the name before it.
func packPlace(dir, p string) string {
	p = filepath.FromSlash(p)
	if strings.Contains(dir, "..") {
		return strings.TrimRight(dir, string(filepath.Separator)) + string(filepath.Separator) + p
	}
	return filepath.Join(dir, p)
}

func (f *packFolder) hash(p string) (sum filehash.Sum, size int64, err error) {
	r, size, err := fsx.OpenRegular(f.place(p))
	if err != nil {
		return sum, 0, err
	}
	defer r.Close()
	sum, err = filehash.Of(r)
	if err != nil {
		return sum, 0, fsx.ReadError(f.place(p), err)
	}
	return sum, size, nil
}
