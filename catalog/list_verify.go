package catalog

import (
	"cmp"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/filehash"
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

	// These are made when first needed, which for one valid download is never.
	sortedPaths func() []string
	pathsBySum  func() map[filehash.Sum]string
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
		suitHintsToList(&verdict)
		return nil, verdict
	}
	entries, err := parseList(verdict.Path, data)
	if err != nil {
		return nil, verdict.fail(fault.From(err, fault.Verification, "").WithKind(fault.Verification))
	}
	verdict.Listed = len(entries.Entries())
	return c.listOf(entries, verdict), verdict
}

func (c *Catalog) listOf(entries *checksums.List, verdict Result) *List {
	return &List{
		catalog:     c,
		entries:     entries,
		verdict:     verdict,
		sortedPaths: sync.OnceValue(entries.SortedPaths),
		pathsBySum:  sync.OnceValue(entries.PathsBySum),
	}
}

// suitHintsToList replaces the hints that offer --name, which beside a list is the name of one
// of its files.
func suitHintsToList(verdict *Result) {
	for i, e := range verdict.Errors {
		switch {
		case e.Code == "name-mismatch":
			verdict.Errors[i] = e.WithHint("another release's list may be posing as this one; " +
				"if you only renamed the list, give it its first name again")
		case e.Code == "unsigned" && strings.HasSuffix(verdict.Path, sigExt):
			verdict.Errors[i] = e.WithHint("that is the list's signature file; name the list itself, without %s", sigExt)
		case e.Code == "unsigned" && strings.Contains(e.Hint, "--name"):
			verdict.Errors[i] = e.WithHint("fetch that file too, and keep the list under the name that it was published with")
		}
	}
}

// Files returns every file of the list, whether or not it is on disk.
func (l *List) Files() []Target {
	files := make([]Target, 0, len(l.entries.Entries()))
	for _, entry := range l.entries.Entries() {
		files = append(files, l.file.fileAt(entry.Path))
	}
	return files
}

func (l *List) filesBelow(folder string) []Target {
	if folder == "." {
		return l.Files()
	}
	prefix := folder + "/"
	paths := l.sortedPaths()
	first, _ := slices.BinarySearch(paths, prefix)
	var files []Target
	for _, listed := range paths[first:] {
		if !strings.HasPrefix(listed, prefix) {
			break
		}
		files = append(files, l.file.fileAt(listed))
	}
	return files
}

// Targets returns what a path stands for. A folder stands for the files that are in it, listed
// or not, and for those that the list says should be. The list, its signatures and the
// catalog's own files are passed over there.
func (l *List) Targets(path string) ([]Target, error) {
	if path == "-" { // even if a file has that name, since the caller means standard input
		return nil, namelessStream(path)
	}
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
	err := f.hash(&r)
	entry, isListed := l.entries.Find(listed)
	if !isListed { // which matters more than whether it can be read
		return r.fail(l.notListed(f, listed))
	}
	if err != nil {
		return r.fail(l.explainUnreadable(entry, err))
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

func (l *List) explainUnreadable(entry checksums.Entry, err error) error {
	if fault.From(err, fault.Malformed, "").Code != "file-missing" {
		return err
	}
	missing := fault.New(fault.Verification, "file-missing", "%s lists it, and there is no such file", l.verdict.ID)
	if entry.Path != strings.TrimSpace(entry.Path) {
		return missing.WithHint("the list has %q, whose spaces count as part of the name; tell its publisher", entry.Path)
	}
	return missing.WithHint("fetch it; to verify only what you have, name those files")
}

func (l *List) notListed(f *plainFile, listed string) error {
	e := fault.New(fault.Verification, "not-listed", "%s does not list %s", l.verdict.ID, listed)
	if listed == "" {
		e.Message = "it lies outside the folder of " + l.verdict.ID + ", so it has no path in that list"
	}
	if other := l.pathsBySum()[f.sum]; other != "" && f.found.SHA256 != "" {
		return e.WithHint("its content is listed as %s; only if that is the file that you meant to fetch, add: --name %s",
			other, text.ShellWord(other))
	}
	return e.WithHint("nothing vouches for it, so do not use it; check that the list is of the same release")
}

func (l *List) wrongContent(f *plainFile, entry checksums.Entry) error {
	if other := l.pathsBySum()[f.sum]; other != "" {
		return hashMismatch("the file", "it has the content that is listed as %s, and not that of %s", other, entry.Path).
			WithHint("one file is posing as another: do not use it; fetch it again")
	}
	f.recorded.SHA256 = entry.Sum.String()
	return f.hashError()
}
