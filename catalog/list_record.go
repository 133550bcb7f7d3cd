package catalog

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// The signing record keeps a checksum list's content beside the copy of its signatures, so that
// one of its files can be found and withdrawn once the release is gone from the disk.

// listSuffix ends the name of a list in the signing record.
const listSuffix = ".sums"

// recordList adds a list whose signatures have just been recorded. A failure is only a warning.
func (c *Catalog) recordList(data []byte, r *Result) {
	name := fmt.Sprintf("%s-%.16s%s", portableName(r.ID), r.SHA256, listSuffix)
	err := fsx.CreateFile(filepath.Join(c.recordingRoot(), SigningRecord, name), data, 0o644)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		r.warn(fault.New(fault.Signing, "not-recorded", "it is signed, but the signing record lacks its content: %w", err).
			WithHint("keep the list, from which one of its files can be withdrawn"))
	}
}

// readRecordedList returns a list of the signing record, if it is one whose hash is signed.
// Git may have converted its line ends since.
func readRecordedList(path string, isSigned map[string]bool) (*checksums.List, error) {
	data, err := fsx.ReadRegular(path, 2*checksums.MaxSize)
	if err != nil {
		return nil, err
	}
	withLF := bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	for _, form := range [][]byte{data, withLF, bytes.ReplaceAll(withLF, []byte("\n"), []byte("\r\n"))} {
		if isSigned[filehash.Sum(sha256.Sum256(form)).String()] {
			return checksums.Parse(form)
		}
	}
	return nil, fault.New(fault.Verification, "unsigned", "no recorded signature is for this checksum list")
}

// RecordedListed returns the files of each checksum list in the [SigningRecord], as a
// withdrawal names them. What is damaged is passed over; [Catalog.Recorded] reports it.
func (c *Catalog) RecordedListed() []trust.Subject {
	dir := filepath.Join(c.root, SigningRecord)
	entries, _ := os.ReadDir(dir)
	if !slices.ContainsFunc(entries, isRecordedList) {
		return nil
	}
	var subjects []trust.Subject
	for _, found := range c.readCopies(dir, entries) {
		if found.list == nil {
			continue
		}
		for _, entry := range found.list.Entries() {
			subjects = append(subjects, listedSubject(entry.Path, entry.Sum.String()))
		}
	}
	return subjects
}

func isRecordedList(entry fs.DirEntry) bool { return filepath.Ext(entry.Name()) == listSuffix }
