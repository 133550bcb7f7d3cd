package keystore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// pendingFile holds a new key's record while its key files are written, and is
// then renamed to the key's name. All of that happens under the folder's lock.
// So whoever gets the lock and finds this file knows that a run was cut off,
// and that nobody has seen or used the key that it names.
const pendingFile = ".pending-record"

// commit writes a new key's files, if it has any, and its record.
func (s *Store) commit(ctx context.Context, e Entry) (Entry, error) {
	e.CreatedAt = time.Now().UTC()
	e = s.described(e)
	err := s.record(ctx, e)
	if err != nil {
		return Entry{}, s.abandon(e, err)
	}
	if err := fsx.SyncDir(s.dir); err != nil {
		return Entry{}, fault.New(fault.Signing, "write-failed",
			"the key %s is stored, but may not survive a power cut: %w", e.Name, err)
	}
	return e, nil
}

// abandon forgets a key that could not be recorded. The error says where any
// part of it is left.
func (s *Store) abandon(e Entry, err error) error {
	failure := fault.From(err, fault.Signing, "write-failed")
	for _, part := range e.Parts() {
		if part.Backend == fileKind {
			s.files.made.Delete(part.Location)
			continue
		}
		failure = failure.WithHint("the key is still in the %s backend, at %s", part.Backend, part.Location)
	}
	return failure
}

// record takes the lock only now, so that nobody waits on another's prompt.
func (s *Store) record(ctx context.Context, e Entry) error {
	data, err := encodeRecord(e)
	if err != nil {
		return err
	}
	if err := s.makeDir(); err != nil {
		return err
	}
	unlock, err := fsx.LockDir(ctx, s.dir)
	if err != nil {
		return err
	}
	defer unlock()
	if err := s.clearPending(); err != nil {
		return err
	}
	if err := s.checkFree(e.Name, e.Public); err != nil {
		return err
	}
	for _, location := range keyFiles(e) {
		if s.files.exists(location) {
			return fsx.WriteError(filepath.Join(s.dir, location), fs.ErrExist)
		}
	}
	if err := s.write(e, data); err != nil {
		_ = s.clearPending() // what stays is cleared by the next run
		return err
	}
	return nil
}

func (s *Store) makeDir() error {
	if err := s.checkHome(); err != nil {
		return err
	}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return fault.From(fsx.WriteError(s.dir, err), fault.Signing, "write-failed").
			WithHint("make room there, or set KEYTURN_HOME to a folder that you can write")
	}
	return fsx.SyncDir(filepath.Dir(s.dir))
}

func (s *Store) write(e Entry, record []byte) error {
	pending := filepath.Join(s.dir, pendingFile)
	if err := fsx.WriteFile(pending, record, 0o600); err != nil {
		return err
	}
	for _, location := range keyFiles(e) {
		if err := s.files.write(location); err != nil {
			return err
		}
	}
	if err := os.Rename(pending, s.recordPath(e.Name)); err != nil {
		return fsx.WriteError(s.recordPath(e.Name), err)
	}
	return nil
}

// keyFiles returns the names of the files in the store's folder that hold e.
func keyFiles(e Entry) []string {
	var names []string
	for _, part := range e.Parts() {
		if part.Backend == fileKind {
			names = append(names, part.Location)
		}
	}
	return names
}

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
