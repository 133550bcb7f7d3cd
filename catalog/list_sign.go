package catalog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
)

// A ListToSign says which checksum list [Catalog.SignList] is to sign.
type ListToSign struct {
	// Path is the list's file. The paths in it are relative to its folder.
	Path string

	// Files are the files, and folders of files, to list. If there are none, the list must
	// exist, and those of its files that are at hand must match it.
	Files []string

	// SignaturePath is the list's signature file, if that is not Path and ".ktsig".
	SignaturePath string
}

// SignList signs one checksum list, in sha256sum's form, for a whole release. Unlike a file's
// own signature, a list binds each file's folder as well as its name.
//
// A list that exists and has the same files is signed as it is, whichever tool wrote it, so
// that several signers can add to one signature file. One that differs is replaced only with
// [SignOptions.Force]. The [SigningRecord] keeps the list's content too.
func (c *Catalog) SignList(ctx context.Context, toSign ListToSign, signers []key.Signer, opts SignOptions) Result {
	file, err := findListFile(toSign.Path)
	r := c.newResult(Target{Kind: File, Path: toSign.Path, abs: file.abs})
	if err != nil {
		return r.fail(err)
	}
	if isSameFile(toSign.SignaturePath, file.abs) {
		return r.fail(fault.New(fault.Usage, "usage", "a list cannot be its own signature file").
			WithHint("leave out --signature, or name another file"))
	}
	draft := listDraft{catalog: c, file: file, ListToSign: toSign}
	if len(toSign.Files) == 0 {
		err = draft.takeExisting()
	} else {
		err = draft.makeFromFiles(opts.Force)
	}
	if err != nil {
		return r.fail(err)
	}

	// Signing comes first, so that a backend's failure leaves an earlier list as it was.
	r = c.Sign(ctx, file.target(draft.data, Detached{SignaturePath: toSign.SignaturePath}), signers, opts)
	signedBefore := len(r.Errors) == 1 && r.Errors[0].Code == "already-signed"
	if !r.Valid && !signedBefore {
		draft.suitHints(&r)
		return r
	}
	if draft.isNew {
		if err := draft.save(ctx); err != nil {
			return r.fail(err)
		}
		r.Errors = nil // an earlier call was cut off before this step
		r.succeed(true)
	}
	r.Listed = len(draft.list.Entries())
	for _, w := range draft.warnings {
		r.warn(w)
	}
	if r.Recorded != "" {
		c.recordList(draft.data, &r)
	}
	return r
}

// A listDraft is the list that is about to be signed.
type listDraft struct {
	ListToSign
	catalog *Catalog
	file    listFile

	list     *checksums.List
	data     []byte
	isNew    bool // data is not on the disk yet
	warnings []*fault.Error
}

// suitHints replaces a hint that would have the list on disk signed, when that is not the draft.
func (d *listDraft) suitHints(r *Result) {
	for i, e := range r.Errors {
		if d.isNew && strings.Contains(e.Hint, "--force") {
			r.Errors[i] = e.WithHint("the signature file is an earlier list's; to drop its signatures, add --force")
		}
	}
}

// save writes a new list that has just been signed, unless another signer has signed another
// list under its name since. The list on disk would then not be the one that is signed.
func (d *listDraft) save(ctx context.Context) error {
	signaturePath, err := fsx.Abs(cmp.Or(d.SignaturePath, d.file.abs+sigExt))
	if err != nil {
		return err
	}
	unlock, err := fsx.LockDir(ctx, filepath.Dir(signaturePath))
	if err != nil {
		return err
	}
	defer unlock()
	var signed plainFile
	if err := signed.readSignatures(signaturePath); err != nil {
		return err
	}
	if !sameHash(signed.recorded.SHA256, sha256.Sum256(d.data)) {
		return fault.New(fault.Signing, "changed-meanwhile", "another list was signed under its name meanwhile").
			WithHint("find out what else is signing it, then run the command again")
	}
	return fsx.WriteFile(d.file.path, d.data, 0o644)
}

// takeExisting takes the list on disk, and checks those of its files that are at hand.
func (d *listDraft) takeExisting() (err error) {
	d.data, err = d.file.read()
	if err != nil {
		return fault.From(err, fault.Malformed, "unreadable").
			WithHint("to make the list, name its files: keyturn sign --checksums %s PATH...", text.ShellPath(d.Path))
	}
	d.list, err = parseList(d.file.path, d.data)
	if err != nil {
		return err
	}
	entries := d.list.Entries()
	files := make([]Target, len(entries))
	for i, entry := range entries {
		files[i] = d.file.fileAt(entry.Path)
		if d.file.isOwn(files[i], d.SignaturePath) {
			return fault.New(fault.Malformed, "bad-checksums",
				"it lists %s, and no list can have the hash of itself or of its signatures", entry.Path).
				WithHint("remove that line")
		}
	}
	sums, errs := hashEach(files)
	var absent []string
	for i, entry := range entries {
		switch {
		case errors.Is(errs[i], fs.ErrNotExist):
			absent = append(absent, entry.Path)
			errs[i] = nil
		case errs[i] == nil && sums[i] != entry.Sum:
			errs[i] = asMalformed(differentHash("the file", entry.Sum.String(), sums[i]).At(files[i].Path, 0).
				WithHint("find out which of the file and the list is right before you sign"))
		}
	}
	if len(absent) > 0 {
		d.warnings = append(d.warnings, fault.New(fault.Signing, "unchecked-files",
			"%s could not be checked, being absent, and your signature vouches for the whole list: %s",
			text.Count(len(absent), "file"), text.FirstFew(absent)))
	}
	d.warnings = append(d.warnings, d.withdrawnEntries()...)
	return errors.Join(errs...)
}

// makeFromFiles lists the files, and keeps the list on disk if that says the same.
func (d *listDraft) makeFromFiles(force bool) error {
	if err := d.listFiles(); err != nil {
		return err
	}
	existing, err := fsx.ReadThroughLink(d.file.path, checksums.MaxSize)
	if err != nil && !fsx.Absent(err) {
		return err
	}
	if len(existing) > 0 {
		old, err := parseList(d.file.path, existing)
		if err != nil { // even with force, since it may be a release that was named by mistake
			return fault.From(err, fault.Malformed, "").
				WithHint("it is not replaced; name another file with --checksums, or remove this one")
		}
		difference := firstDifference(old, d.list)
		if difference == "" {
			d.data = existing
			d.warnings = append(d.warnings, d.withdrawnEntries()...)
			return nil
		}
		if !force {
			return fault.New(fault.Malformed, "list-differs", "the list exists, and %s", difference).At(d.file.path, 0).
				WithHint("to replace it and drop its signatures, add --force; to sign it as it is, name no files")
		}
	}
	if withdrawn := d.withdrawnEntries(); len(withdrawn) > 0 {
		return withdrawn[0].WithHint("leave it out, or publish it under another name")
	}
	d.data = d.list.Bytes()
	d.isNew = true
	if len(d.data) > checksums.MaxSize {
		return fault.New(fault.Malformed, "too-large", "the list would pass the limit of %d bytes", checksums.MaxSize).
			WithHint("sign several lists")
	}
	return nil
}

// listFiles hashes the files that were named into d.list.
func (d *listDraft) listFiles() error {
	files, err := d.findFiles()
	if err != nil {
		return err
	}
	sums, errs := hashEach(files)
	if err := errors.Join(errs...); err != nil {
		return err
	}
	d.list = new(checksums.List)
	for i, t := range files {
		listed, _ := d.file.listedPath(t.abs)
		if err := d.list.Add(listed, sums[i]); err != nil {
			return fault.From(err, fault.Malformed, "").At(t.Path, 0).WithHint("rename it")
		}
		advice := Result{Path: t.Path}
		adviseOnFile(&plainFile{Target: t, found: fileHeader{Name: filepath.Base(t.abs)}}, &advice)
		d.warnings = append(d.warnings, advice.Warnings...)
	}
	return nil
}

// findFiles returns each file to list once. It passes over the list itself, and over the key
// history, which changes after a release; a shell's pattern would bring both.
func (d *listDraft) findFiles() ([]Target, error) {
	var files []Target
	seen := map[string]bool{}
	for _, path := range d.Files {
		found, err := d.catalog.plainFilesAt(path)
		if err != nil {
			return nil, err
		}
		for _, t := range found {
			listed, inFolder := d.file.listedPath(t.abs)
			if !inFolder {
				return nil, fault.New(fault.Usage, "outside-list", "it lies outside the folder of the list %s", d.file.path).
					At(t.Path, 0).WithHint("put the list in a folder that holds all its files")
			}
			if !seen[listed] && !d.file.isOwn(t, d.SignaturePath) && !isCatalogFile(t) {
				files = append(files, t)
			}
			seen[listed] = true
		}
	}
	if len(files) == 0 {
		return nil, fault.New(fault.Malformed, "no-files", "there is no file to list")
	}
	return files, nil
}

// withdrawnEntries returns an error for each listed file that no verifier will accept.
func (d *listDraft) withdrawnEntries() []*fault.Error {
	var withdrawn []*fault.Error
	for _, entry := range d.list.Entries() {
		r := Result{Kind: File, ID: entry.Path, SHA256: entry.Sum.String(), Checksums: d.file.path}
		if err := d.catalog.checkNotWithdrawn(&r); err != nil {
			e := fault.From(err, fault.Signing, "").WithKind(fault.Signing).At(d.file.fileAt(entry.Path).Path, 0)
			withdrawn = append(withdrawn, e.WithHint("no signature can make it valid again"))
		}
	}
	return withdrawn
}

// firstDifference describes how an old list departs from a new one, or returns "".
func firstDifference(old, next *checksums.List) string {
	for _, entry := range next.Entries() {
		was, found := old.Find(entry.Path)
		if !found {
			return "lacks " + entry.Path
		}
		if was != entry {
			return "has another hash for " + entry.Path
		}
	}
	for _, was := range old.Entries() {
		if _, found := next.Find(was.Path); !found {
			return "also has " + was.Path
		}
	}
	return ""
}

// hashEach hashes files on all cores.
func hashEach(files []Target) ([]filehash.Sum, []error) {
	sums := make([]filehash.Sum, len(files))
	errs := make([]error, len(files))
	parallel.Each(len(files), func(i int) {
		sums[i], errs[i] = hashFile(fsx.OpenThroughLink, files[i].Path)
	})
	return sums, errs
}

// isCatalogFile reports whether a file is a catalog's manifest or key history, or a copy of one.
func isCatalogFile(t Target) bool {
	return slices.Contains([]string{keybook.ManifestFile, keybook.HistoryFile}, filepath.Base(t.abs))
}
