package keystore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

// A backup is a key file whose content has three lines before the PEM: this format, the key's
// name and the time that it was made. Readers of PEM pass over them.
const (
	backupFormat  = "keyturn-key-backup-v1"
	maxBackupSize = 128 << 10
)

// A Backup is the content of a backup file, or of a key file from another home.
type Backup struct {
	Key       *key.PrivateKey
	Name      string    // empty for a key file
	CreatedAt time.Time // zero for a key file
}

// WriteBackup writes a key and its name to a new file, encrypted with age to a passphrase.
// A nil passphrase stands for [Options.Passphrase]. The file appears whole or not at all, and
// is read back. A path that exists is a [fault.Usage] with the code "file-exists".
//
// Only a key that is kept in files can be backed up. For any other the code is "not-exportable".
func (s *Store) WriteBackup(ctx context.Context, e Entry, path string, passphrase PassphraseFunc) error {
	if _, err := os.Lstat(path); err == nil {
		fsx.RemoveLeftovers(filepath.Dir(path)) // a run that was killed may have come this far
		return backupExists(path)
	}
	private, err := s.privateKey(ctx, e)
	if err != nil {
		return err
	}
	return s.SaveBackup(ctx, Backup{Key: private, Name: e.Name, CreatedAt: e.CreatedAt}, path, passphrase)
}

// SaveBackup is [Store.WriteBackup] for a key that is not in the store, and does not enter it.
func (s *Store) SaveBackup(ctx context.Context, b Backup, path string, passphrase PassphraseFunc) error {
	if b.Key.Public() == nil {
		return fault.New(fault.Malformed, "bad-key", "cannot back up an empty key")
	}
	if err := checkName(b.Name, b.Key.Public()); err != nil {
		return err
	}
	pem, err := b.Key.MarshalPEM()
	if err != nil {
		return err
	}
	defer clear(pem)
	created := b.CreatedAt.UTC().Format(time.RFC3339Nano)
	plain := fmt.Appendf(nil, "%s\nname: %s\ncreated: %s\n%s", backupFormat, b.Name, created, pem)
	defer clear(plain)
	if passphrase == nil {
		passphrase = s.files.dir.Passphrase
	}
	sealed, err := encryptAndCheck(ctx, s.dirWith(askOnce(passphrase)), b.Name, plain)
	if err != nil {
		return err
	}
	err = fsx.CreateFile(path, sealed, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return backupExists(path)
	}
	if err != nil {
		return err
	}
	written, err := fsx.ReadFile(path, maxBackupSize)
	if err != nil || !bytes.Equal(written, sealed) {
		return fault.New(fault.Signing, "write-failed", "the backup cannot be read back as it was written").
			At(path, 0).WithHint("do not rely on that file; write the backup to another disk")
	}
	return nil
}

func backupExists(path string) error {
	return fault.New(fault.Usage, "file-exists", "the file exists, and a backup never overwrites one").
		At(path, 0).WithHint("choose another name")
}

// privateKey unlocks a key that is kept in one file, or in two.
func (s *Store) privateKey(ctx context.Context, e Entry) (*key.PrivateKey, error) {
	for _, part := range e.Parts() {
		if part.Backend != fileKind {
			return nil, fault.New(fault.Usage, "not-exportable",
				"the key %s is kept by the %s backend, and keyturn takes no key out of there", e.Name, part.Backend).
				WithHint("use that backend's own backups, and reach the key from another machine with keyturn keys attach; " +
					"against its loss, register a spare: keyturn keys new spare --role catalog-maintainer")
		}
	}
	var halves []*key.PrivateKey
	for _, part := range e.Parts() {
		signer, err := s.Signer(ctx, part)
		if err != nil {
			return nil, err
		}
		private, ok := signer.(*key.PrivateKey)
		if !ok {
			return nil, damagedRecord("%s is not a key in a file", e.Name)
		}
		halves = append(halves, private)
	}
	if len(halves) == 2 {
		return key.NewPrivatePair(halves[0], halves[1])
	}
	return halves[0], nil
}

// OpenBackup decrypts the content of a backup, or of a key file. path is only for errors and
// prompts. A nil passphrase stands for [Options.Passphrase].
func (s *Store) OpenBackup(ctx context.Context, path string, sealed []byte, passphrase PassphraseFunc) (Backup, error) {
	plain, err := s.dirWith(passphrase).Decrypt(ctx, "in "+path, path, sealed)
	if hasCode(err, "damaged-key") {
		return Backup{}, fault.From(err, fault.Malformed, "").WithKind(fault.Malformed).
			WithHint("use another copy; if it was encrypted to an age key, decrypt it into a pipe with: age --decrypt")
	}
	if err != nil {
		return Backup{}, err
	}
	defer clear(plain)
	backup, err := parseBackup(plain)
	if err != nil {
		return Backup{}, fault.From(err, fault.Malformed, "bad-key").At(path, 0)
	}
	return backup, nil
}

func parseBackup(plain []byte) (Backup, error) {
	header, _, _ := bytes.Cut(plain, []byte("-----BEGIN"))
	lines := strings.Split(strings.ReplaceAll(string(header), "\r", ""), "\n")
	if err := format.Newer(lines[0], backupFormat); err != nil {
		return Backup{}, err
	}
	private, err := key.ParsePrivatePEM(plain)
	if err != nil {
		return Backup{}, err
	}
	if lines[0] != backupFormat {
		return Backup{Key: private}, nil
	}
	damaged := fault.New(fault.Malformed, "bad-key", "the backup's name or date is damaged").
		WithHint("take the key alone, with: age --decrypt FILE | keyturn keys import - NAME")
	if len(lines) < 3 {
		return Backup{}, damaged
	}
	name, hasName := strings.CutPrefix(lines[1], "name: ")
	created, err := time.Parse(time.RFC3339Nano, strings.TrimPrefix(lines[2], "created: "))
	if err != nil || !hasName || checkName(name, private.Public()) != nil {
		return Backup{}, damaged
	}
	return Backup{Key: private, Name: name, CreatedAt: created}, nil
}

// Restore puts a backup's key into the store, under the given name or else its old one.
//
// If the store has a record of the key already, it keeps its name and its place. Each file of
// the key is then written again if it is missing or does not open, also after [Store.Destroy].
// A file that is replaced is kept beside it, with a name that ends in ".replaced".
func (s *Store) Restore(ctx context.Context, backup Backup, name, backendURI string) (Entry, error) {
	public := backup.Key.Public()
	if public == nil {
		return Entry{}, fault.New(fault.Malformed, "bad-key", "cannot restore an empty key")
	}
	known, findErr := s.Find(public.Fingerprint().String())
	if findErr != nil {
		e, err := s.importMadeAt(ctx, cmp.Or(name, backup.Name), backup.Key, backendURI, backup.CreatedAt)
		if hasCode(err, "name-taken") && !errors.Is(findErr, ErrNotFound) { // a damaged record is in the way
			return Entry{}, findErr
		}
		return e, err
	}
	isRenamed := name != "" && !strings.EqualFold(name, known.Name)
	if isRenamed || len(keyFiles(known)) != len(known.Parts()) {
		return Entry{}, s.checkNotRecorded(public)
	}
	halves, err := splitLike(known, backup.Key)
	if err != nil {
		return Entry{}, err
	}
	for i, part := range known.Parts() {
		if err := s.mendFile(ctx, part, halves[i]); err != nil {
			return Entry{}, err
		}
	}
	s.mu.Lock()
	clear(s.unlocks) // they may remember that the key did not open
	s.mu.Unlock()
	return known, s.unmarkDestroyed(known)
}

// splitLike returns one private key for each of e's parts.
func splitLike(e Entry, private *key.PrivateKey) ([]*key.PrivateKey, error) {
	if len(e.Parts()) == 1 {
		return []*key.PrivateKey{private}, nil
	}
	pem, err := private.MarshalPEM()
	if err != nil {
		return nil, err
	}
	defer clear(pem)
	second := bytes.LastIndex(pem, []byte("-----BEGIN"))
	ed, edErr := key.ParsePrivatePEM(pem[:second])
	ml, mlErr := key.ParsePrivatePEM(pem[second:])
	return []*key.PrivateKey{ed, ml}, cmp.Or(edErr, mlErr)
}

// mendFile writes the file of a single key again, unless it opens and holds that key.
func (s *Store) mendFile(ctx context.Context, e Entry, private *key.PrivateKey) error {
	if !isKeyFileName(e.Location) {
		return damagedRecord("%.80q is not the name of a key file", e.Location)
	}
	held, err := s.files.dir.Load(ctx, e.Name, e.Location)
	if err == nil && held.Public().Equal(e.Public) {
		return nil
	}
	canMend := err == nil || hasCode(err, "missing-key") || hasCode(err, "damaged-key") || hasCode(err, "wrong-passphrase")
	if !canMend {
		return err
	}
	sealed, err := s.files.dir.Seal(ctx, e.Name, private)
	if err != nil {
		return err
	}
	unlock, err := fsx.LockDir(ctx, s.dir)
	if err != nil {
		return err
	}
	defer unlock()
	path := filepath.Join(s.dir, e.Location)
	if s.files.exists(e.Location) { // it may hold another key, of which there is no other copy
		aside := fmt.Sprintf("%s.%d.replaced", path, time.Now().UnixNano())
		if err := os.Rename(path, aside); err != nil {
			return fsx.WriteError(aside, err)
		}
	}
	return fsx.CreateFile(path, sealed, 0o600)
}

func isKeyFileName(name string) bool {
	return filepath.IsLocal(name) && filepath.Base(name) == name && filepath.Ext(name) == ".age"
}
