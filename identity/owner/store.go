package owner

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/internal/filename"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// lockWait is how long Open waits for another process to close an identity.
const lockWait = time.Minute

// A Store holds the saved identities of one home folder.
type Store struct {
	Home string // required; the keyturn command uses KEYTURN_HOME
}

// Open returns the subject's identity, which has no key if none was ever saved.
// Nobody else can open it until it is closed, and Open waits up to a minute for that.
// A damaged file is an error with the code "bad-identity", and never an empty identity.
func (s Store) Open(ctx context.Context, subject identity.Subject) (*Identity, error) {
	if err := s.checkHome(); err != nil {
		return nil, err
	}
	if subject == (identity.Subject{}) {
		return nil, fault.New(fault.Usage, "bad-subject", "no subject was given")
	}
	dir := filepath.Dir(s.path(subject))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fsx.WriteError(dir, err)
	}
	wait, cancel := context.WithTimeout(ctx, lockWait)
	defer cancel()
	unlock, err := fsx.LockDir(wait, dir)
	if err != nil {
		return nil, err
	}

	id, err := s.read(s.path(subject))
	if errors.Is(err, fs.ErrNotExist) {
		id = &Identity{chain: chain{subject: subject}}
	} else if err != nil {
		unlock()
		return nil, err
	}
	id.store = s
	id.unlock = unlock
	return id, nil
}

// Subjects lists the saved identities. If some cannot be read, it returns the others
// and an error that joins one for each.
func (s Store) Subjects() ([]identity.Subject, error) {
	if err := s.checkHome(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(s.dir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fsx.ReadError(s.dir(), err)
	}
	var subjects []identity.Subject
	var errs []error
	for _, entry := range entries {
		isOriginal := func(other fs.DirEntry) bool { return filename.IsCopy(entry.Name(), other.Name()) }
		if !entry.IsDir() || slices.ContainsFunc(entries, isOriginal) {
			continue
		}
		id, err := s.read(filepath.Join(s.dir(), entry.Name(), fileName))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			errs = append(errs, err)
			continue
		}
		subjects = append(subjects, id.Subject())
	}
	return subjects, errors.Join(errs...)
}

func (s Store) checkHome() error {
	if s.Home == "" {
		return fault.New(fault.Usage, "no-home", "identities are saved in a home folder, and none was given")
	}
	return nil
}

func (s Store) dir() string {
	return filepath.Join(s.Home, "identities")
}

func (s Store) path(subject identity.Subject) string {
	return filepath.Join(s.dir(), filename.Of(subject), fileName)
}
