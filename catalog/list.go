package catalog

import (
	"cmp"
	"crypto/sha256"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// This file is what signing and verifying a checksum list share. A list is a plain file like
// any other, so quorums, seals and withdrawals apply to it as they are.

// A listFile is where a checksum list lies.
type listFile struct {
	path, abs string
}

func findListFile(path string) (listFile, error) {
	if path == "-" || fsx.IsStream(path) || fsx.IsDescriptor(path) {
		return listFile{}, fault.New(fault.Usage, "not-regular",
			"a checksum list cannot be a pipe, since its paths are relative to its folder").
			At(path, 0).WithHint("save it as a file beside what it lists")
	}
	path, abs, err := resolve(path)
	return listFile{path: path, abs: abs}, err
}

// read returns the list's bytes. They are read once, so that what is parsed is what is signed.
func (l listFile) read() ([]byte, error) {
	data, err := fsx.ReadThroughLink(l.path, checksums.MaxSize)
	if fsx.Absent(err) {
		return nil, notFound(l.path)
	}
	return data, err
}

// target returns the list, with the given bytes, as a plain file to sign or verify.
func (l listFile) target(data []byte, signatures Detached) Target {
	sum := filehash.Sum(sha256.Sum256(data))
	detached := &detachment{Detached: signatures, sum: &sum, isList: true}
	return Target{Kind: File, Path: l.path, abs: l.abs, detached: detached}
}

// listedPath returns the path by which the list would name a file or a folder. Only the links
// above the list's folder are followed, so that one below it cannot lend a file another's path.
func (l listFile) listedPath(abs string) (listed string, inFolder bool) {
	return l.listedPathBy(os.Stat, abs)
}

// A statFunc is [os.Stat], or a cache of it.
type statFunc func(path string) (fs.FileInfo, error)

// listedPathBy is listedPath for a caller that tries many lists on many files.
func (l listFile) listedPathBy(stat statFunc, abs string) (listed string, inFolder bool) {
	dir := filepath.Dir(l.abs)
	if rel, ok := within(dir, abs); ok {
		return filepath.ToSlash(rel), true
	}
	dirInfo, err := stat(dir)
	if err != nil {
		return "", false
	}
	for above := abs; ; above = filepath.Dir(above) {
		if info, err := stat(above); err == nil && os.SameFile(info, dirInfo) {
			listed, inFolder = within(above, abs) // the outermost such folder is the one that counts
		}
		if above == filepath.Dir(above) {
			return filepath.ToSlash(listed), inFolder
		}
	}
}

// fileAt returns the file that an entry stands for.
func (l listFile) fileAt(listed string) Target {
	local := filepath.FromSlash(listed)
	return Target{
		Kind: File,
		Path: filepath.Join(filepath.Dir(l.path), local),
		abs:  filepath.Join(filepath.Dir(l.abs), local),
	}
}

// isSameFile reports whether two paths lead to one place, where there need be no file yet.
func isSameFile(a, b string) bool {
	if filepath.Base(a) != filepath.Base(b) {
		return false
	}
	folderA, errA := os.Stat(filepath.Dir(a))
	folderB, errB := os.Stat(filepath.Dir(b))
	return errA == nil && errB == nil && os.SameFile(folderA, folderB)
}

// isOwn reports whether a file is the list itself, or the file that has its signatures.
// signaturePath is empty if that lies beside the list.
func (l listFile) isOwn(t Target, signaturePath string) bool {
	return isSameFile(t.abs, l.abs) || isSameFile(t.abs, cmp.Or(signaturePath, l.abs+sigExt))
}

func parseList(path string, data []byte) (*checksums.List, error) {
	list, err := checksums.Parse(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-checksums")
		return nil, e.At(path, e.Line)
	}
	return list, nil
}

// plainFilesAt returns the files that a path stands for, signed or not. A file's own signature
// file stands for that file. An atom, or a place that could not be read, is an error.
func (c *Catalog) plainFilesAt(path string) ([]Target, error) {
	signed, files, err := c.Targets(path)
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	namesOneFile := (err != nil || !info.IsDir()) && !strings.HasSuffix(path, sigExt)
	for _, t := range signed {
		if t.refusal != nil {
			return nil, t.refusal
		}
		if t.Kind == Atom {
			return nil, fault.New(fault.Usage, "not-a-file", "an atom is signed as a whole, and not in a checksum list").
				At(t.Path, 0).WithHint("name only plain files, or folders of them")
		}
		if namesOneFile {
			files = append(files, t)
		} else {
			files = append(files, filesBehindSignature(t)...)
		}
	}
	return files, nil
}

// filesBehindSignature returns what is on disk of a file that was found by its signature file.
// Whatever only has a signature file's name is a file like any other, so that nothing hides
// from a list under such a name.
func filesBehindSignature(t Target) []Target {
	signatures := t.signatureFile()
	if info, err := os.Lstat(t.abs); err != nil || info.IsDir() {
		return []Target{signatures}
	}
	var f plainFile
	if err := f.readSignatures(signatures.abs); err != nil || f.doc == nil {
		return []Target{t, signatures}
	}
	return []Target{t}
}

// ListedSubject returns how a withdrawal names one file of the checksum list at listPath. The
// file need not exist: name is its path on disk, or as it is listed. No signature is checked.
func ListedSubject(listPath, name string) (trust.Subject, error) {
	file, err := findListFile(listPath)
	if err != nil {
		return trust.Subject{}, err
	}
	data, err := file.read()
	if err != nil {
		return trust.Subject{}, err
	}
	list, err := parseList(file.path, data)
	if err != nil {
		return trust.Subject{}, err
	}
	_, abs, err := resolve(name)
	if err != nil {
		return trust.Subject{}, err
	}
	fromDisk, _ := file.listedPath(abs)
	for _, listed := range []string{fromDisk, filepath.ToSlash(name)} {
		if entry, found := list.Find(listed); found {
			return listedSubject(entry.Path, entry.Sum.String()), nil
		}
	}
	return trust.Subject{}, fault.New(fault.Usage, "not-listed", "%s does not list it", file.path).
		At(name, 0).WithHint("give its path as the list has it")
}
