package catalog

import (
	"bytes"
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/trust"
)

// This file inspects plain files that are not at hand, by their signatures alone.

// InspectSignatures is [Catalog.Inspect] for a signature file without its plain file. The
// result is what the file would get if it had the name and the hash that are written there.
func (c *Catalog) InspectSignatures(path string) Result {
	r := Result{Kind: File, Path: filepath.ToSlash(path)}
	data, err := fsx.ReadFile(path, maxTOML)
	if err != nil {
		return r.fail(err)
	}
	if err := c.checkSignaturesAlone(path, data, &r); err != nil {
		return r.fail(err)
	}
	return c.finishInspecting(&r)
}

// checkSignaturesAlone takes a signature file's header at its word, and checks its signatures.
func (c *Catalog) checkSignaturesAlone(path string, data []byte, r *Result) error {
	var f plainFile
	if err := f.parseSignatures(path, data); err != nil {
		return err
	}
	f.found = fileHeader{Catalog: c.policy.Name(), Name: f.recorded.Name, SHA256: plainHash(f.recorded.SHA256)}
	if f.recorded.Catalog != f.found.Catalog {
		return f.checkHeader()
	}
	if err := (trust.Subject{Kind: trust.FileSubject, Name: f.found.Name, SHA256: f.found.SHA256}).Validate(); err != nil {
		return err
	}
	r.ID = f.found.Name
	r.SHA256 = f.found.SHA256
	r.Rule = c.rules.ForFile()
	s, err := f.subject()
	if err != nil {
		return err
	}
	_, err = c.checkSignatures(s, r)
	return err
}

// finishInspecting gives the verdict on signatures that have been checked without their file.
func (c *Catalog) finishInspecting(r *Result) Result {
	r.Missing = r.MissingWithout("")
	quorumMet := len(r.Missing) == 0
	sealed, err := c.applyHistory(r)
	return c.finishVerifying(Target{Kind: File, Path: r.ID}, r, false, quorumMet || sealed, err)
}

// Recorded inspects each plain file of the [SigningRecord], in the order of their names.
// A result has the signatures of all that file's copies, and the path of one of them.
//
// Anyone who can write to the catalog can add to the record, so a copy counts only by its
// signatures. Whatever else lies there is returned as damaged.
func (c *Catalog) Recorded() (results []Result, damaged []*fault.Error) {
	dir := filepath.Join(c.root, SigningRecord)
	entries, err := os.ReadDir(dir)
	if err != nil && !fsx.Absent(err) {
		return nil, fault.All(fsx.ReadError(dir, err))
	}
	bySubject := map[trust.Subject]int{} // an index into results
	for _, entry := range c.readCopies(dir, entries) {
		if entry.list != nil {
			continue
		}
		found := entry.Result
		if len(found.Errors) > 0 {
			damaged = append(damaged, found.Errors...)
			continue
		}
		if i, seen := bySubject[found.SealSubject()]; seen {
			results[i].addSignaturesOf(&found)
			continue
		}
		bySubject[found.SealSubject()] = len(results)
		results = append(results, found)
	}
	for i := range results {
		results[i] = c.finishInspecting(&results[i])
	}
	slices.SortFunc(results, func(a, b Result) int {
		return cmp.Or(strings.Compare(a.ID, b.ID), strings.Compare(a.SHA256, b.SHA256))
	})
	return results, damaged
}

func (r *Result) addSignaturesOf(other *Result) {
	for _, s := range other.Signatures {
		if !r.hasTableOf(s.KeyID) {
			r.Signatures = append(r.Signatures, s)
		}
	}
}

// A recordEntry is what one file of the signing record proved to be.
type recordEntry struct {
	Result                 // has an error if it is no real entry
	list   *checksums.List // set if it is the content of a checksum list, and no signature file
}

// readCopies checks each entry of the signing record, on all cores.
func (c *Catalog) readCopies(dir string, entries []fs.DirEntry) []recordEntry {
	found := make([]recordEntry, len(entries))
	parallel.Each(len(entries), func(i int) {
		path := fsx.Child(dir, entries[i].Name())
		r := &found[i].Result
		*r = Result{Kind: File, Path: c.displayPath(path)}
		if isRecordedList(entries[i]) {
			return
		}
		if err := c.checkCopy(path, r); err != nil {
			r.fail(damagedCopy(entries[i].Name(), err))
		}
	})

	// A list proves itself by the signatures among the other entries.
	isSigned := map[string]bool{}
	for i := range found {
		if len(found[i].Errors) == 0 {
			isSigned[found[i].SHA256] = true
		}
	}
	for i, entry := range entries {
		if !isRecordedList(entry) {
			continue
		}
		var err error
		found[i].list, err = readRecordedList(fsx.Child(dir, entry.Name()), isSigned)
		if err != nil {
			found[i].fail(damagedCopy(entry.Name(), err))
		}
	}
	return found
}

// checkCopy requires a signature file of this catalog whose every signature is intact.
func (c *Catalog) checkCopy(path string, r *Result) error {
	data, err := fsx.ReadRegular(path, maxTOML)
	if err != nil {
		return err
	}
	if err := c.checkSignaturesAlone(path, data, r); err != nil {
		return err
	}
	switch {
	case len(r.Signatures) == 0:
		return fault.New(fault.Verification, "unsigned", "it has no signature")
	case filepath.Ext(path) != copySuffix && filepath.Ext(path) != sigExt:
		return fault.New(fault.Verification, "bad-name", "its name does not end in %s", copySuffix)
	case bytes.Contains(data, []byte("#")):
		return fault.New(fault.Verification, "bad-signature-file", "it has a comment, which no signature covers")
	}
	for _, s := range r.Signatures {
		if !s.Intact {
			return fault.New(fault.Verification, string(s.Status), "the signature of %s on %s fails: %s",
				s.KeyID, r.ID, withDetail(s.Status, s.Detail))
		}
	}
	return nil
}

func damagedCopy(name string, cause error) *fault.Error {
	why := fault.From(cause, fault.Malformed, "unreadable").Message
	if origin, isLitter := mishap.Litter(name); isLitter {
		why = "it looks like a file left by " + origin
	}
	return fault.New(fault.Verification, "damaged-record",
		"it is no real entry of the signing record, and is never sealed: %s", why).
		WithHint("find out who put it there; restore it from version control, or remove it")
}
