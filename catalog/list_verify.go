package catalog

import (
	"cmp"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// ListOptions adjust [Catalog.VerifyList].
type ListOptions struct {
	Strict bool // as in [VerifyOptions], for the list's signatures

	// SignaturePath and Signatures are the list's, as in [Detached].
	SignaturePath string
	Signatures    []byte
}

// A List is a checksum list that has been verified. It is safe for concurrent use.
type List struct {
	catalog       *Catalog
	file          listFile // zero for a stream's
	signaturePath string
	entries       *checksums.List
	verdict       Result // on the list itself
}

// VerifyList verifies the checksum list at path, as it would any plain file, and then reads
// it. The List is nil unless the result is valid. That result says nothing of the listed
// files: each must pass [List.Verify].
func (c *Catalog) VerifyList(path string, opts ListOptions) (*List, Result) {
	file, err := findListFile(path)
	r := c.newResult(Target{Kind: File, Path: path, abs: file.abs})
	if err != nil {
		return nil, r.fail(err)
	}
	data, err := file.read()
	if err != nil {
		return nil, r.fail(err)
	}
	t := file.target(data, Detached{SignaturePath: opts.SignaturePath, Signatures: opts.Signatures})
	list, r := c.newList(data, c.Verify(t, VerifyOptions{Strict: opts.Strict}))
	if list != nil {
		list.file = file
		list.signaturePath = t.SignaturePath()
	}
	return list, r
}

// newList reads a list, given the verdict on exactly those bytes.
func (c *Catalog) newList(data []byte, verdict Result) (*List, Result) {
	if !verdict.Valid {
		return nil, verdict
	}
	entries, err := parseList(verdict.Path, data)
	if err != nil {
		return nil, verdict.fail(fault.From(err, fault.Verification, "").WithKind(fault.Verification))
	}
	verdict.Listed = len(entries.Entries())
	return &List{catalog: c, entries: entries, verdict: verdict}, verdict
}

// Files returns every file of the list, whether or not it is on disk.
func (l *List) Files() []Target { return l.filesBelow(".") }

func (l *List) filesBelow(folder string) []Target {
	var files []Target
	for _, entry := range l.entries.Entries() {
		if folder == "." || strings.HasPrefix(entry.Path, folder+"/") {
			files = append(files, l.file.fileAt(entry.Path))
		}
	}
	return files
}

// Targets returns what a path stands for. A folder stands for the files that are in it, listed
// or not, and for those that the list says should be. The list, its signatures and the
// catalog's own files are passed over there.
func (l *List) Targets(path string) ([]Target, error) {
	path, abs, err := resolve(path)
	if err != nil {
		return nil, err
	}
	listed, inFolder := l.file.listedPath(abs)
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		if _, isListed := l.entries.Find(listed); isListed {
			return []Target{{Kind: File, Path: path, abs: abs}}, nil
		}
		return l.catalog.plainFilesAt(path)
	}
	found, err := l.catalog.plainFilesAt(path)
	if err != nil {
		return nil, err
	}
	var targets []Target
	if inFolder {
		targets = l.filesBelow(listed)
	}
	for _, t := range found {
		name, _ := l.file.listedPath(t.abs)
		_, isListed := l.entries.Find(name)
		if (!isListed || !inFolder) && !l.file.isOwn(t, l.signaturePath) {
			targets = append(targets, t)
		}
	}
	return targets, nil
}

// Verify checks that the list has a file at its path, with its content, and that the key
// history does not withdraw it. A [Detached] goes by its Name, if it has one, as its path in
// the list. The target is to be trusted only if [Result.Err] returns nil.
func (l *List) Verify(t Target) Result {
	listed := filepath.ToSlash(t.signedName())
	if listed == "" && t.Kind == File {
		listed, _ = l.file.listedPath(t.abs)
	}
	if t.detached == nil && listed == filepath.Base(l.file.abs) {
		return l.verdict
	}
	return l.check(&plainFile{Target: t}, listed)
}

// check is the verdict on a file that claims a path in the list, or none.
func (l *List) check(f *plainFile, listed string) Result {
	r := l.catalog.newResult(f.Target)
	r.ID = path.Clean(cmp.Or(listed, r.ID))
	r.Checksums = l.verdict.Path
	if err := f.hash(&r); err != nil {
		return r.fail(l.explainUnreadable(err))
	}
	entry, isListed := l.entries.Find(listed)
	if !isListed {
		return r.fail(l.notListed(f, listed))
	}
	if entry.Sum != f.sum {
		return r.fail(l.wrongContent(f, entry))
	}
	if err := l.catalog.checkNotWithdrawn(&r); err != nil {
		return r.fail(err)
	}
	r.Rule = l.verdict.Rule
	r.Signatures = slices.Clone(l.verdict.Signatures)
	r.Sealed = l.verdict.Sealed
	r.Valid = true
	return r
}

func (l *List) explainUnreadable(err error) error {
	if fault.From(err, fault.Malformed, "").Code != "file-missing" {
		return err
	}
	return fault.New(fault.Verification, "file-missing", "%s lists it, and there is no such file", l.verdict.ID).
		WithHint("fetch it; to verify only what you have, name those files")
}

// pathWith returns a path at which the list has a file's content, or "".
func (l *List) pathWith(f *plainFile) string {
	for _, entry := range l.entries.Entries() {
		if entry.Sum == f.sum {
			return entry.Path
		}
	}
	return ""
}

func (l *List) notListed(f *plainFile, listed string) error {
	e := fault.New(fault.Verification, "not-listed", "%s does not list %s", l.verdict.ID, listed)
	if listed == "" {
		e.Message = "it lies outside the folder of " + l.verdict.ID + ", so it has no path in that list"
	}
	if other := l.pathWith(f); other != "" {
		return e.WithHint("its content is listed as %s; only if that is the file that you meant to fetch, add: --name %s",
			other, text.ShellWord(other))
	}
	return e.WithHint("nothing vouches for it, so do not use it; check that the list is of the same release")
}

func (l *List) wrongContent(f *plainFile, entry checksums.Entry) error {
	if other := l.pathWith(f); other != "" {
		return hashMismatch("the file", "it has the content that is listed as %s, and not that of %s", other, entry.Path).
			WithHint("one file is posing as another: do not use it; fetch it again")
	}
	f.recorded.SHA256 = entry.Sum.String()
	return f.hashError()
}
