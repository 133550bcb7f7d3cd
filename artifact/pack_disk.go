package artifact

import (
	"cmp"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/filehash"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/internal/parallel"
	"github.com/keyturn/keyturn/internal/strictjson"
)

// A packFolder is what lies in a pack's folder. Only what the walk has found is
// ever opened, so no path leads through a symbolic link.
type packFolder struct {
	dir   string
	paths []string // sorted; all but folders
	links []string
}

func readPackFolder(dir string, skip []string) (*packFolder, error) {
	f := &packFolder{dir: dir}
	var skipped []fs.FileInfo
	for _, name := range skip {
		if info, err := os.Lstat(name); err == nil {
			skipped = append(skipped, info)
		}
	}
	err := fs.WalkDir(os.DirFS(dir), ".", func(p string, e fs.DirEntry, err error) error {
		if err != nil {
			return fsx.ReadError(f.place(p), err)
		}
		if e.IsDir() || slices.ContainsFunc(skipped, func(s fs.FileInfo) bool { return s.Name() == path.Base(p) && f.is(p, s) }) {
			return nil
		}
		if e.Type()&fs.ModeSymlink != 0 {
			f.links = append(f.links, p)
		}
		if f.paths = append(f.paths, p); len(f.paths) > maxPackFiles {
			return fault.New(fault.Malformed, "too-large", "it holds more than %d files", maxPackFiles).At(dir, 0)
		}
		return nil
	})
	slices.Sort(f.paths)
	return f, err
}

func (f *packFolder) place(p string) string { return filepath.Join(f.dir, filepath.FromSlash(p)) }

func (f *packFolder) is(p string, other fs.FileInfo) bool {
	info, err := os.Lstat(f.place(p))
	return err == nil && os.SameFile(info, other)
}

func (f *packFolder) hash(p string) (sum filehash.Sum, size int64, err error) {
	r, size, err := fsx.OpenRegular(f.place(p))
	if err != nil {
		return sum, 0, err
	}
	defer r.Close()
	if sum, err = filehash.Of(r); err != nil {
		return sum, 0, fsx.ReadError(f.place(p), err)
	}
	return sum, size, nil
}

// ListFiles hashes every file below dir, on all cores, except those at the paths
// to skip, such as the manifest's own. A file keeps the role and media type that
// the given manifest has for it. Symbolic links are refused.
func ListFiles(dir string, manifest []byte, skip ...string) ([]File, error) {
	folder, err := readPackFolder(dir, skip)
	if err != nil {
		return nil, err
	}
	if len(folder.paths) == 0 {
		return nil, fault.New(fault.Malformed, "no-files", "there is no file to list").At(dir, 0)
	}
	listed := map[string]File{}
	_, _, root, _ := parseJSON(manifest, strictjson.Options{}) // Sign reports a manifest that cannot be read
	for entry := range root.Get("files").Children() {
		f := packEntry(entry)
		listed[f.Path] = f
	}
	files, errs := make([]File, len(folder.paths)), make([]error, len(folder.paths))
	parallel.Each(len(files), func(i int) {
		p := folder.paths[i]
		sum, size, err := folder.hash(p)
		if problem := packPathProblem(p); problem != nil {
			err = fault.New(fault.Malformed, "bad-file-name", "a manifest cannot list it: %v", problem).At(folder.place(p), 0).WithHint("rename it")
		}
		f := listed[p]
		f.Path, f.Role, f.SHA256, f.Size = p, cmp.Or(f.Role, guessRole(p)), sum.String(), size
		files[i], errs[i] = f, err
	})
	if err := cmp.Or(errs...); err != nil {
		return nil, err
	}
	return files, nil
}

// A FilesResult is the outcome of [CheckFiles]. The zero value is a failure.
type FilesResult struct {
	Intact   bool           `json:"intact"` // every listed file is there, unchanged
	Checked  int            `json:"checked"`
	Errors   []*fault.Error `json:"errors"`   // each is a fault.Verification
	Unlisted []string       `json:"unlisted"` // in the folder, and covered by no signature
}

// CheckFiles compares the files below dir with a manifest's list, on all cores.
// The paths to skip are not reported as unlisted.
func CheckFiles(dir string, files []File, skip ...string) (r FilesResult) {
	folder, err := readPackFolder(dir, skip)
	errs := []error{err}
	if err == nil {
		errs, r.Checked = make([]error, len(files)), len(files)
		parallel.Each(len(files), func(i int) { errs[i] = folder.check(files[i]) })
		listed := make(map[string]bool, len(files))
		for _, f := range files {
			listed[f.Path] = true
		}
		for _, p := range folder.links {
			if !listed[p] { // a listed one has failed already
				errs = append(errs, fault.New(fault.Verification, "symlink", "a pack may hold no symbolic link").At(folder.place(p), 0))
			}
		}
		r.Unlisted = slices.DeleteFunc(folder.paths, func(p string) bool { return listed[p] })
	}
	for _, err := range errs {
		if err != nil {
			r.Errors = append(r.Errors, fault.From(err, fault.Verification, "unreadable").WithKind(fault.Verification))
		}
	}
	r.Intact = r.Checked > 0 && r.Errors == nil
	return r
}

func (f *packFolder) check(want File) error {
	place := f.place(want.Path)
	if _, found := slices.BinarySearch(f.paths, want.Path); !found {
		return fault.New(fault.Verification, "file-missing", "it is listed, and is not there, or lies behind a symbolic link").At(place, 0)
	}
	sum, size, err := f.hash(want.Path)
	switch {
	case err != nil:
		return err
	case sum.String() != want.SHA256 && f.onlyLineEnds(want):
		return fault.New(fault.Verification, "hash-mismatch", "it does not have its listed hash: its line ends were converted").At(place, 0).
			WithHint("%s", filehash.LineEndsHint)
	case sum.String() != want.SHA256:
		return fault.New(fault.Verification, "hash-mismatch", "it hashes to %.16s..., not to the listed %.16s...", sum, want.SHA256).At(place, 0).
			WithHint("it has changed since the manifest was made: fetch it again")
	case size != want.Size:
		return fault.New(fault.Verification, "size-mismatch", "it has %d bytes, not the listed %d", size, want.Size).At(place, 0)
	}
	return nil
}

func (f *packFolder) onlyLineEnds(want File) bool {
	r, _, err := fsx.OpenRegular(f.place(want.Path))
	if err != nil {
		return false
	}
	defer r.Close()
	sums, ok := filehash.Converted(r)
	return ok && (sums[0].String() == want.SHA256 || sums[1].String() == want.SHA256)
}
