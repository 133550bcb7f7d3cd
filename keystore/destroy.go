package keystore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// A Destruction is what [Store.Destroy] did, and what it could not do.
type Destruction struct {
	Erased    []string // the paths of the files that this call deleted
	NotErased []string // the known copies that remain: locations in other backends, and paths
}

// Destroy deletes the files that hold a private key, and has the store refuse to sign with it.
// The record stays, so the public key can still be found and the name is never used again.
// A call that is cut off is finished by the same call.
//
// The store does not know what a key is for. Ask first whether it is still needed, with
// CheckKeyUnneeded in the packages catalog/maintain and identity/owner.
func (s *Store) Destroy(ctx context.Context, e Entry) (Destruction, error) {
	if err := s.checkHome(); err != nil {
		return Destruction{}, err
	}
	unlock, err := fsx.LockDir(ctx, s.dir)
	if err != nil {
		return Destruction{}, err
	}
	defer unlock()
	if err := s.checkFilesNotShared(e); err != nil {
		return Destruction{}, err
	}
	// The mark comes first, so that a destroyed key is never taken for a lost one.
	if !s.isMarked(e) {
		when := time.Now().UTC().Format(time.RFC3339) + "\n"
		if err := fsx.WriteFile(s.markPath(e), []byte(when), 0o600); err != nil {
			return Destruction{}, err
		}
	}
	var done Destruction
	for _, location := range keyFiles(e) {
		s.files.newKeys.Delete(location)
		if !s.files.exists(location) {
			continue
		}
		path := filepath.Join(s.dir, location)
		if target, err := os.Readlink(path); err == nil {
			done.NotErased = append(done.NotErased, target)
		}
		if err := s.files.dir.Remove(location); err != nil {
			return done, err
		}
		done.Erased = append(done.Erased, path)
	}
	s.mu.Lock()
	for _, part := range append(e.Parts(), e) {
		delete(s.unlocks, unlockID{backend: part.Backend, location: part.Location, fingerprint: part.Public.Fingerprint()})
	}
	s.mu.Unlock()
	done.NotErased = append(done.NotErased, s.otherCopies(e)...)
	return done, fsx.SyncDir(s.dir)
}

// checkFilesNotShared refuses to delete a file that another key's record names too.
func (s *Store) checkFilesNotShared(e Entry) error {
	entries, _ := s.List() // a damaged record names no file
	for _, other := range entries {
		isShared := func(location string) bool { return slices.Contains(keyFiles(other), location) }
		if !other.Public.Equal(e.Public) && slices.ContainsFunc(keyFiles(e), isShared) {
			return damagedRecord("%s and %s name the same key file", e.Name, other.Name)
		}
	}
	return nil
}

// otherCopies returns the places that may still hold a key whose own files are gone.
func (s *Store) otherCopies(e Entry) []string {
	var places []string
	files, _ := os.ReadDir(s.dir) // it has just been written
	for _, part := range e.Parts() {
		if part.Backend != fileKind {
			places = append(places, part.Location)
		}
		for _, f := range files {
			if strings.HasPrefix(f.Name(), part.Public.ID()) && strings.Contains(f.Name(), ".age") {
				places = append(places, filepath.Join(s.dir, f.Name()))
			}
		}
	}
	return places
}

// Destroyed reports whether [Store.Destroy] has finished with a key.
func (s *Store) Destroyed(e Entry) bool {
	return s.isMarked(e) && !slices.ContainsFunc(keyFiles(e), s.files.exists)
}

// markPath is a file of its own, since earlier releases refuse a record with a new member.
func (s *Store) markPath(e Entry) string { return filepath.Join(s.dir, e.Public.ID()+".destroyed") }

func (s *Store) isMarked(e Entry) bool {
	_, err := os.Lstat(s.markPath(e))
	return err == nil
}

func (s *Store) unmarkDestroyed(e Entry) error {
	if !s.isMarked(e) {
		return nil
	}
	if err := os.Remove(s.markPath(e)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fsx.WriteError(s.markPath(e), err)
	}
	return nil
}

func destroyedError(e Entry) error {
	return fault.New(fault.Signing, "destroyed-key", "the key %s was destroyed", e.Name).
		WithHint("use another key, or bring it back with keyturn keys import BACKUP or keyturn keys attach URI")
}
