package keystore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// pendingFile holds a new key's record while its key files are written, and is
// then renamed to the key's name. All of that happens under the folder's lock.
// So whoever gets the lock and finds this file knows that a run was cut off,
// and that nobody has seen or used the key that it names.
const pendingFile = ".pending-record"

// clearCutOffRun clears what a killed run left, if anything. A failure is left
// for the next write to report.
func (s *Store) clearCutOffRun(ctx context.Context) {
	if _, err := os.Lstat(filepath.Join(s.dir, pendingFile)); err != nil {
		return
	}
	unlock, err := fsx.LockDir(ctx, s.dir)
	if err != nil {
		return
	}
	defer unlock()
	_ = s.clearPending()
}

// clearPending deletes the pending record and its key files. The caller holds the lock.
func (s *Store) clearPending() error {
	pending := filepath.Join(s.dir, pendingFile)
	data, err := fsx.ReadFile(pending, maxRecordSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	for _, location := range s.unrecordedFiles(data) {
		if err := s.files.dir.Remove(location); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := os.Remove(pending); err != nil {
		return fsx.WriteError(pending, err)
	}
	return nil
}

// unrecordedFiles returns the key files of a pending record that surely belong to
// no key. A backup that was merged in may have brought back a pending record whose
// key was since recorded.
func (s *Store) unrecordedFiles(pending []byte) []string {
	var r record
	if err := json.Unmarshal(pending, &r); err != nil {
		return nil
	}
	entries, err := s.List()
	if err != nil {
		return nil
	}
	files := keyFiles(Entry{Backend: r.Backend, Location: r.Location})
	for _, e := range entries {
		files = slices.DeleteFunc(files, func(name string) bool { return slices.Contains(keyFiles(e), name) })
	}
	return files
}
