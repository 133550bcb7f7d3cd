package keystore

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

// A PassphraseFunc returns a passphrase, as [Options.Passphrase] does.
type PassphraseFunc = func(ctx context.Context, name string, create bool) ([]byte, error)

// A PassphraseChange is what [Store.ChangePassphrase] did.
type PassphraseChange struct {
	Changed []string // the paths of the files that now have the new passphrase
	Kept    []string // the paths of a custodian's files that have some other passphrase
}

// A lockedFile is a key file that is about to get another passphrase.
type lockedFile struct {
	path    string
	private *key.PrivateKey
	sealed  []byte // its content under the new passphrase
}

// ChangePassphrase locks a key's files with another passphrase, and with them the store of
// a custodian whose root it is. Each file is replaced in one step, once its new content has
// been decrypted again. So a call that is cut off leaves every file whole, under one
// passphrase or the other, and the same call finishes the job.
//
// next is called once with create true, for the new passphrase. Before that it is called with
// create false if a file does not open, since an earlier call may have changed that file.
func (s *Store) ChangePassphrase(ctx context.Context, e Entry, next PassphraseFunc) (PassphraseChange, error) {
	files, kept, err := s.openForChange(ctx, e, next)
	if err != nil {
		return PassphraseChange{}, err
	}
	dir := s.dirWith(askOnce(next))
	for i := range files {
		plain, err := files[i].private.MarshalPEM()
		if err != nil {
			return PassphraseChange{}, err
		}
		files[i].sealed, err = encryptAndCheck(ctx, dir, e.Name, plain)
		clear(plain)
		if err != nil {
			return PassphraseChange{}, err
		}
	}

	unlock, err := fsx.LockDir(ctx, s.dir)
	if err != nil {
		return PassphraseChange{}, err
	}
	defer unlock()
	if s.Destroyed(e) { // while the passphrase was being typed
		return PassphraseChange{}, destroyedError(e)
	}
	change := PassphraseChange{Kept: kept}
	for _, f := range files {
		if err := fsx.WriteFile(f.path, f.sealed, 0o600); err != nil {
			return change, fault.From(err, fault.Signing, "write-failed").
				WithHint("keep both passphrases, mend that, and run the same command again")
		}
		change.Changed = append(change.Changed, f.path)
	}
	return change, nil
}

// openForChange decrypts the files that are to get the new passphrase. kept are the
// custodian's files that neither passphrase opens.
func (s *Store) openForChange(
	ctx context.Context, e Entry, next PassphraseFunc,
) (files []lockedFile, kept []string, err error) {
	if s.Destroyed(e) {
		return nil, nil, destroyedError(e)
	}
	for _, part := range e.Parts() {
		if part.Backend != fileKind {
			continue
		}
		private, err := s.loadWithEither(ctx, s.dir, part.Location, e.Name, next)
		if err != nil {
			return nil, nil, err
		}
		if !private.Public().Equal(part.Public) {
			return nil, nil, fault.New(fault.Signing, "wrong-key", "the file holds another key than %s", e.Name).
				At(filepath.Join(s.dir, part.Location), 0).WithHint("put the recorded key back in its place")
		}
		files = append(files, lockedFile{path: filepath.Join(s.dir, part.Location), private: private})
	}
	for _, path := range s.custodianFiles(e) {
		private, err := s.loadWithEither(ctx, filepath.Dir(path), filepath.Base(path), "of the custodian's store", next)
		if hasCode(err, "wrong-passphrase") && len(files) > 0 {
			kept = append(kept, path)
			continue
		}
		if err != nil {
			return nil, nil, err
		}
		files = append(files, lockedFile{path: path, private: private})
	}
	if len(files) == 0 {
		return nil, nil, fault.New(fault.Usage, "bad-backend",
			"the key %s has no passphrase: the %s backend guards it", e.Name, e.Parts()[0].Backend).
			WithHint("change the PIN, token or password with that backend's own tools")
	}
	return files, kept, nil
}

// loadWithEither opens a key file with the store's passphrase, or else with the other one.
func (s *Store) loadWithEither(
	ctx context.Context, folder, fileName, name string, other PassphraseFunc,
) (*key.PrivateKey, error) {
	dir := &file.Dir{Path: folder, Passphrase: s.files.dir.Passphrase}
	private, err := dir.Load(ctx, name, fileName)
	if !hasCode(err, "wrong-passphrase") {
		return private, err
	}
	dir.Passphrase = other
	private, otherErr := dir.Load(ctx, name, fileName)
	if otherErr != nil {
		return nil, err
	}
	return private, nil
}

// custodianFiles returns the key files that encrypt the store of a custodian whose root is e.
func (s *Store) custodianFiles(e Entry) []string {
	folder := filepath.Join(filepath.Dir(s.dir), "custodian", e.Public.ID())
	entries, _ := os.ReadDir(folder) // most keys have no custodian
	var paths []string
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".age" && !strings.HasPrefix(entry.Name(), ".") {
			paths = append(paths, filepath.Join(folder, entry.Name()))
		}
	}
	return paths
}

// dirWith returns the folder of key files with another source of passphrases, unless that is nil.
func (s *Store) dirWith(passphrase PassphraseFunc) *file.Dir {
	if passphrase == nil {
		passphrase = s.files.dir.Passphrase
	}
	return &file.Dir{Path: s.dir, Passphrase: passphrase, WorkFactor: s.files.dir.WorkFactor}
}

// askOnce returns a source that repeats ask's first answer.
func askOnce(ask PassphraseFunc) PassphraseFunc {
	var answer []byte
	return func(ctx context.Context, name string, create bool) ([]byte, error) {
		if answer != nil || ask == nil { // an empty answer is refused
			return answer, nil
		}
		first, err := ask(ctx, name, create)
		if err != nil {
			return nil, err
		}
		answer = bytes.Clone(first)
		return answer, nil
	}
}

// encryptAndCheck encrypts plain, and makes sure that the result decrypts to it.
func encryptAndCheck(ctx context.Context, dir *file.Dir, name string, plain []byte) ([]byte, error) {
	sealed, err := dir.Encrypt(ctx, name, plain)
	if err != nil {
		return nil, err
	}
	again, err := dir.Decrypt(ctx, name, "", sealed)
	defer clear(again)
	if err != nil || !bytes.Equal(again, plain) {
		return nil, fault.New(fault.Signing, "write-failed", "the key %s did not decrypt again, so nothing was written", name)
	}
	return sealed, nil
}

func hasCode(err error, code string) bool {
	failure, ok := errors.AsType[*fault.Error](err)
	return ok && failure.Code == code
}
