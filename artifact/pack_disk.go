package artifact

import (
	"cmp"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/internal/sys/parallel"
)

// ListedFiles returns the files that a pack's manifest lists, and nil for another kind
// of artifact. It checks no id and no signature, so it is for a signer: a verifier
// takes the list from [Verify]. What cannot be read is a [fault.Malformed].
func ListedFiles(manifest []byte) ([]File, error) {
	d, err := parseDocument(manifest)
	if err != nil {
		return nil, err.WithKind(fault.Malformed)
	}
	files, err := d.files()
	if err != nil {
		return nil, err.WithKind(fault.Malformed)
	}
	return files, nil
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
	old, _ := parseJSON(manifest, strictjson.Options{}) // Sign reports a manifest that cannot be read
	for entry := range old.root.Get("files").Children() {
		f := packEntry(entry)
		listed[f.Path] = f
	}
	files := make([]File, len(folder.paths))
	errs := make([]error, len(folder.paths))
	parallel.Each(len(files), func(i int) {
		path := folder.paths[i]
		files[i], errs[i] = folder.describe(path, listed[path])
	})
	for _, err := range errs {
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

// describe returns the entry for the file at path. It keeps what else the old entry, if any, says.
func (f *packFolder) describe(path string, old File) (File, error) {
	if problem := packPathProblem(path); problem != nil {
		return File{}, fault.New(fault.Malformed, "bad-file-name", "a manifest cannot list it: %v", problem).
			At(f.place(path), 0).WithHint("rename it")
	}
	sum, size, err := f.hash(path)
	if err != nil {
		return File{}, err
	}
	entry := old
	entry.Path = path
	entry.Role = cmp.Or(old.Role, guessRole(path))
	entry.SHA256 = sum.String()
	entry.Size = size
	return entry, nil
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
func CheckFiles(dir string, files []File, skip ...string) FilesResult {
	var r FilesResult
	folder, err := readPackFolder(dir, skip)
	if err != nil {
		r.addError(err)
		return r
	}
	listed := make(map[string]bool, len(files))
	for _, f := range files {
		listed[f.Path] = true
	}
	r.Unlisted = slices.DeleteFunc(slices.Clone(folder.paths), func(p string) bool { return listed[p] })
	unlisted := make(map[string]string, len(r.Unlisted))
	for _, p := range r.Unlisted {
		unlisted[mishap.FoldName(p)] = p
	}

	errs := make([]error, len(files))
	parallel.Each(len(files), func(i int) { errs[i] = folder.check(files[i], unlisted) })
	for _, err := range errs {
		r.addError(err)
	}
	for _, p := range folder.links {
		if !listed[p] { // a listed one has failed already
			r.addError(failure("symlink", "a pack may hold no symbolic link").At(folder.place(p), 0))
		}
	}
	r.Checked = len(files)
	r.Intact = r.Checked > 0 && r.Errors == nil
	return r
}

// addError records err, unless it is nil.
func (r *FilesResult) addError(err error) {
	if err != nil {
		r.Errors = append(r.Errors, fault.From(err, fault.Verification, "unreadable").WithKind(fault.Verification))
	}
}

// check compares one file with its entry. Unlisted holds the folder's unlisted paths by their folded form.
func (f *packFolder) check(want File, unlisted map[string]string) error {
	if !f.has(want.Path) {
		return f.explainMissing(want.Path, unlisted)
	}
	sum, size, err := f.hash(want.Path)
	switch {
	case err != nil:
		return err
	case sum.String() != want.SHA256:
		return f.explainChanged(want, sum.String())
	case size != want.Size:
		return failure("size-mismatch", "it has %d bytes, not the listed %d", size, want.Size).
			At(f.place(want.Path), 0)
	}
	return nil
}
