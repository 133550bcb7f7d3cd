package keybook

import (
	"bytes"
	"os"
	"strings"

	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// For a named pin, a verifier keeps the whole history beside its memory of the last record.
// All pins of one history share both.

// KeptHistory returns the path at which a folder of memories keeps the history that starts
// with the given record.
func KeptHistory(dir string, first trust.Digest) string {
	return strings.TrimSuffix(memoryPath(dir, first), ".json") + ".jsonl"
}

// Remember checks that the book's history includes the record remembered in dir, and
// remembers its last. If dir keeps that history whole, it brings the copy up to date.
func (b *Book) Remember(dir string) error { return b.advanceMemory(dir, false) }

// Keep is [Book.Remember], after which dir keeps the history whole.
func (b *Book) Keep(dir string) error { return b.advanceMemory(dir, true) }

func (b *Book) advanceMemory(dir string, keep bool) error {
	first, head := b.History.Pin(), b.History.Head()
	memory := PinMemory(dir, first)
	path := KeptHistory(dir, first)
	// The copy goes first. If it were behind the memory, it would be refused as a rollback.
	memory.BeforeStoring = func() error {
		if _, err := os.Lstat(path); err != nil && !keep {
			return nil //nolint:nilerr // no named pin needs it
		}
		return fsx.WriteFile(path, b.historyData, 0o600)
	}
	return memory.Advance(func(seen trust.Checkpoint) (newest trust.Checkpoint, changed bool, err error) {
		if err := b.History.CheckPin(first, seen); err != nil {
			return seen, false, err
		}
		if head == seen && !keep {
			return seen, false, nil
		}
		if err := b.checkExtendsKept(path); err != nil {
			return seen, false, err
		}
		return head, true, nil
	})
}

// checkExtendsKept refuses a history that lacks the last record of the copy at path. The copy
// may be ahead of a memory that was deleted, or that a crash left behind. One that cannot be
// read is passed over, and so replaced.
func (b *Book) checkExtendsKept(path string) error {
	data, err := fsx.ReadFile(path, MaxHistory)
	if err != nil || bytes.HasSuffix(data, []byte("\n")) && bytes.HasPrefix(b.historyData, data) {
		return nil //nolint:nilerr // unreadable, or the first lines of a history that has been verified
	}
	kept, err := OfHistory(path, data)
	if err != nil || kept.History.Pin() != b.History.Pin() {
		return nil //nolint:nilerr // damaged
	}
	return b.History.CheckPin(b.History.Pin(), kept.History.Head())
}

// Forget removes all that dir holds of the history that starts with the given record.
func Forget(dir string, first trust.Digest) error {
	for _, path := range []string{KeptHistory(dir, first), memoryPath(dir, first)} {
		if err := os.Remove(path); err != nil && !fsx.Absent(err) {
			return fsx.WriteError(path, err)
		}
	}
	return nil
}

// HistoryAt returns the book's history as it was at an earlier version.
func (b *Book) HistoryAt(version int) (*trust.History, error) {
	if version >= b.History.Head().Version {
		return b.History, nil
	}
	return trust.ParseHistory(bytes.Join(b.historyLines()[:version], nil))
}

// OfHistory returns a book that holds only a history, verified from its bytes. Errors name path.
func OfHistory(path string, data []byte) (*Book, error) {
	b := &Book{historyData: data}
	if err := b.parseHistory(path); err != nil {
		return nil, err
	}
	return b, nil
}

// LoadHistory returns a book that holds only the history at path.
func LoadHistory(path string) (*Book, error) {
	b := new(Book)
	if err := b.readHistory(path, true); err != nil {
		return nil, err
	}
	return b, nil
}

// CatchUp has the book go by the history kept at path, unless its own is as new. It refuses
// a fork. If its own history is another catalog's, that is dropped with its manifest.
func (b *Book) CatchUp(path string) error {
	kept := new(Book)
	if err := kept.readHistoryData(path); err != nil {
		return err
	}
	if bytes.Equal(kept.historyData, b.historyData) {
		return nil // which saves verifying it twice
	}
	if err := kept.parseHistory(path); err != nil {
		return err
	}
	first := kept.History.Pin()
	switch {
	case b.History.Pin() != first:
		b.Manifest = nil
	case b.History.Head().Version >= kept.History.Head().Version:
		return b.History.CheckPin(first, kept.History.Head())
	default:
		if err := kept.History.CheckPin(first, b.History.Head()); err != nil {
			return err
		}
		b.manifestHistory = b.History
	}
	b.History = kept.History
	b.historyData = kept.historyData
	return nil
}
