// Package keybook reads and changes the three files that say whom a catalog
// trusts: the manifest, the signed history and the pending change.
package keybook

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/trust"
)

// The files, in a catalog's root.
const (
	ManifestFile = "ATOMS.yml"
	HistoryFile  = "ATOMS.history.jsonl"
	PendingFile  = "ATOMS.pending.json"
)

// MaxHistory is the most bytes that a history may have.
const MaxHistory = 256 << 20

const (
	maxManifest = 64 << 20
	maxPending  = 64 << 20
)

// A Book is a catalog's manifest and history as they were read. It has at
// least one of them.
type Book struct {
	Root     string
	Manifest *Manifest      // nil if there is none
	History  *trust.History // nil if there is none

	historyData []byte
	recovered   *trust.Record // what Recover has finished, if anything

	// manifestHistory is the older history that lies beside the manifest, if a newer one is used.
	manifestHistory *trust.History

	home string // what CheckCurrent was given
}

// Find returns the nearest folder at or above dir that holds a manifest or a
// history.
func Find(dir string) (root string, ok bool) {
	dir, err := fsx.Abs(dir)
	if err != nil {
		return "", false
	}
	for {
		if IsRoot(dir) {
			return dir, true
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			return "", false
		}
		dir = parent
	}
}

// IsRoot reports whether dir holds a manifest or a history.
func IsRoot(dir string) bool {
	for _, name := range []string{ManifestFile, HistoryFile} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return true
		}
	}
	return false
}

// Load reads the catalog at root and verifies its history. If historyPath is
// not empty, the history is read from there and must exist.
func Load(root, historyPath string) (*Book, error) {
	b, err := readFiles(root, historyPath)
	if err != nil {
		return nil, err
	}
	if b.Manifest == nil && b.History == nil {
		return nil, fault.New(fault.Usage, "no-catalog",
			"not a catalog: it has neither %s nor %s", ManifestFile, HistoryFile).
			At(root, 0).WithHint("start one with: keyturn init")
	}
	return b, nil
}

// readFiles is [Load], except that both files may be missing.
func readFiles(root, historyPath string) (*Book, error) {
	if root == "" {
		return nil, fsx.EmptyPath()
	}
	b := &Book{Root: root}
	var manifestErr error
	readTheManifest := func() { b.Manifest, manifestErr = readManifest(b.path(ManifestFile)) }
	var background sync.WaitGroup
	if isWorthAGoroutine(b.path(ManifestFile)) {
		background.Go(readTheManifest)
	} else {
		readTheManifest()
	}
	historyErr := b.readHistory(cmp.Or(historyPath, b.path(HistoryFile)), historyPath != "")
	background.Wait()
	if historyErr != nil {
		return nil, historyErr
	}
	if manifestErr != nil {
		return nil, manifestErr
	}
	if b.Manifest == nil {
		return b, nil
	}
	return b, b.Manifest.readKeys(b.History)
}

// isWorthAGoroutine reports whether to read a manifest while the history is read. Both
// hold every public key, so neither is quick in a large catalog. The very largest are
// read in turn, to bound the memory.
func isWorthAGoroutine(manifestPath string) bool {
	info, err := os.Stat(manifestPath)
	return err == nil && info.Size() > 64<<10 && info.Size() < 1<<20
}

func (b *Book) readHistory(path string, required bool) error {
	err := b.readHistoryData(path)
	if err == nil {
		return b.parseHistory(path)
	}
	if !required && fault.From(err, fault.Verification, "").Code == codeHistoryMissing {
		return nil
	}
	return err
}

func (b *Book) readHistoryData(path string) (err error) {
	b.historyData, err = fsx.ReadFile(path, MaxHistory)
	if errors.Is(err, fs.ErrNotExist) {
		return MissingHistory(path)
	}
	return err
}

func (b *Book) parseHistory(path string) (err error) {
	b.History, err = trust.ParseHistory(b.historyData)
	if err != nil {
		e := fault.From(err, fault.Verification, "history-malformed")
		return mishap.Explain(e.At(path, e.Line), b.historyData, "a key history")
	}
	return nil
}

const codeHistoryMissing = "history-missing"

// MissingHistory is the error for a history that must be at path and is not.
func MissingHistory(path string) error {
	return fault.New(fault.Verification, codeHistoryMissing, "the key history is missing").At(path, 0).
		WithHint("fetch the catalog's %s, and name it with --history if it lies elsewhere", HistoryFile)
}

// Lock loads the catalog at root for a change, which it keeps others from
// making until unlock is called. The catalog must have a manifest.
func Lock(ctx context.Context, root string) (b *Book, unlock func(), err error) {
	unlock, err = fsx.LockDir(ctx, root)
	if err != nil {
		return nil, nil, err
	}
	b, err = loadForChange(root)
	if err != nil {
		unlock()
		return nil, nil, err
	}
	return b, unlock, nil
}

func loadForChange(root string) (*Book, error) {
	b, err := Load(root, "")
	if err != nil {
		return nil, err
	}
	if b.Manifest == nil {
		return nil, fault.New(fault.Usage, "no-catalog", "keys cannot be changed without %s", ManifestFile).
			At(root, 0).WithHint("work in a full checkout of the catalog")
	}
	return b, b.CheckNotSuperseded()
}

func (b *Book) path(name string) string { return filepath.Join(b.Root, name) }

// Policy returns a copy of the trusted state: the history's, if there is one.
func (b *Book) Policy() *trust.Policy {
	if b.History != nil {
		return b.History.Policy()
	}
	return b.Manifest.policy.Clone()
}

// Unrecorded returns one error for each way in which the manifest differs from
// the history, joined, or nil.
func (b *Book) Unrecorded() error {
	if b.History == nil || b.Manifest == nil {
		return nil
	}
	return b.Manifest.differences(cmp.Or(b.manifestHistory, b.History).Policy(), "not in the signed history",
		"if it is meant, a maintainer records it with: keyturn keys approve; "+
			"if not, restore both files from version control")
}
