package keystore

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// BeforeRecord has the store call f with each new key just before it records the
// key. If f fails, the key is not recorded. A program that may be cut off can so
// note the key's id first, and find the key when it is run again.
//
// f runs while the folder is locked, so it must not add a key. It replaces any
// earlier function, and nil removes it.
func (s *Store) BeforeRecord(f func(Entry) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.beforeRecord = f
}

func (s *Store) callBeforeRecord(e Entry) error {
	s.mu.Lock()
	f := s.beforeRecord
	s.mu.Unlock()
	if f == nil {
		return nil
	}
	return f(e)
}

// commit writes a new key's files, if it has any, and its record.
func (s *Store) commit(ctx context.Context, e Entry) (Entry, error) {
	if e.CreatedAt.IsZero() {
		e.CreatedAt = time.Now().UTC()
	}
	e = s.withBackendDetails(e)
	if err := s.lockAndWrite(ctx, e); err != nil {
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
			s.files.newKeys.Delete(part.Location)
			continue
		}
		failure = failure.WithHint("the key is still in the %s backend, at %s", part.Backend, part.Location)
	}
	return failure
}

// lockAndWrite checks once more that the key can be added, and writes it. The
// folder is locked no earlier than this, so that nobody waits on another's prompt.
func (s *Store) lockAndWrite(ctx context.Context, e Entry) error {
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
	if err := s.callBeforeRecord(e); err != nil {
		return err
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

// write puts the record under a pending name, writes the key files, and renames the
// record. The key exists from that last step on.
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
	if err := fsx.Rename(pending, s.recordPath(e.Name)); err != nil {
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
