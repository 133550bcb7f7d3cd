package file

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

const maxFileSize = 64 << 10

// A Dir is a folder of key files. It is safe for concurrent use, and handles
// one key at a time, so prompts never overlap and scrypt's memory is paid once.
type Dir struct {
	// Path is the folder. The first key stored creates it, with mode 0700.
	Path string
	// Passphrase returns the passphrase of the named key. create is true when
	// the passphrase is being chosen. The result is neither kept nor changed.
	Passphrase func(ctx context.Context, name string, create bool) ([]byte, error)
	// WorkFactor is the base-2 logarithm of scrypt's cost for new files, from 1
	// to 22. Zero means age's default.
	WorkFactor int

	mu sync.Mutex
}

// Seal returns k encrypted as a key file is, and writes nothing. name is only
// passed to [Dir.Passphrase].
func (d *Dir) Seal(ctx context.Context, name string, k *key.PrivateKey) ([]byte, error) {
	plain, err := k.MarshalPEM()
	if err != nil {
		return nil, err
	}
	defer clear(plain)
	return d.Encrypt(ctx, name, plain)
}

// Encrypt is [Dir.Seal] for any content, such as a key with text before it.
func (d *Dir) Encrypt(ctx context.Context, name string, plain []byte) ([]byte, error) {
	if err := d.checkPath(); err != nil {
		return nil, err
	}
	if d.WorkFactor < 0 || d.WorkFactor > maxWorkFactor {
		return nil, fault.New(fault.Usage, "bad-work-factor",
			"the scrypt work factor is %d, and must be from 1 to %d", d.WorkFactor, maxWorkFactor)
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	passphrase, err := d.askPassphrase(ctx, name, true)
	if err != nil {
		return nil, err
	}
	sealed, err := encrypt(plain, secret.Normal(passphrase), d.WorkFactor)
	if err != nil {
		return nil, writeFailed(err)
	}
	// scrypt is slow and cannot be interrupted, so the caller may have given up meanwhile.
	if err := ctx.Err(); err != nil {
		return nil, writeFailed(err)
	}
	return sealed, nil
}

// Store encrypts k into a new file and returns the file's name in the folder.
// name is only passed to [Dir.Passphrase].
func (d *Dir) Store(ctx context.Context, name string, k *key.PrivateKey) (string, error) {
	sealed, err := d.Seal(ctx, name, k)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(d.Path, 0o700); err != nil {
		return "", writeFailed(err)
	}
	if err := fsx.SyncDir(filepath.Dir(d.Path)); err != nil {
		return "", err
	}
	id := k.Public().ID()
	file := id + ".age"
	for n := 2; ; n++ {
		err := fsx.CreateFile(filepath.Join(d.Path, file), sealed, 0o600)
		if errors.Is(err, fs.ErrExist) {
			// An interrupted import may have left this key's file behind.
			file = id + "." + strconv.Itoa(n) + ".age"
			continue
		}
		if err != nil {
			return "", err
		}
		return file, nil
	}
}

// Load decrypts a file of the folder, armored or not, of at most 64 KiB. Damage
// that shows without the passphrase is reported without asking for it.
func (d *Dir) Load(ctx context.Context, name, file string) (*key.PrivateKey, error) {
	path, err := d.pathOf(file)
	if err != nil {
		return nil, err
	}
	sealed, err := fsx.ReadFile(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.New(fault.Signing, "missing-key", "the key file is missing").At(path, 0).WithHint(restoreHint)
	}
	if err != nil {
		return nil, fault.From(err, fault.Signing, "unreadable").WithKind(fault.Signing)
	}

	plain, err := d.Decrypt(ctx, name, path, sealed)
	if err != nil {
		return nil, err
	}
	defer clear(plain)
	k, err := key.ParsePrivatePEM(plain)
	if err != nil {
		return nil, damaged(path, "it decrypts, but not to a key: %w", err)
	}
	return k, nil
}

// Decrypt opens what [Dir.Encrypt] or [Dir.Seal] returned. path is only for errors.
func (d *Dir) Decrypt(ctx context.Context, name, path string, sealed []byte) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return decrypt(path, sealed, func() (string, error) { return d.askPassphrase(ctx, name, false) })
}

// Remove deletes a file of the folder, and with it the key.
func (d *Dir) Remove(file string) error {
	path, err := d.pathOf(file)
	if err != nil {
		return err
	}
	if err := os.Remove(path); err != nil {
		return writeFailed(err)
	}
	return nil
}

func writeFailed(err error) error { return fault.From(err, fault.Signing, "write-failed") }

func (d *Dir) checkPath() error {
	if d.Path == "" {
		return fault.New(fault.Usage, "no-home", "the path of the folder of key files is empty").
			WithHint("name a folder; the current one is written as a dot")
	}
	return nil
}

// pathOf returns the path of a key file. The name comes from a record that anyone may
// have edited, so one that leads out of the folder, or to another kind of file, is refused.
func (d *Dir) pathOf(file string) (string, error) {
	if err := d.checkPath(); err != nil {
		return "", err
	}
	if !filepath.IsLocal(file) || filepath.Base(file) != file || filepath.Ext(file) != ".age" {
		return "", fault.New(fault.Signing, "missing-key", "%.80q is not the name of a key file in this folder", file).
			At(d.Path, 0)
	}
	return filepath.Join(d.Path, file), nil
}

// askPassphrase calls [Dir.Passphrase], and refuses an empty answer.
func (d *Dir) askPassphrase(ctx context.Context, name string, create bool) (string, error) {
	if d.Passphrase == nil {
		return "", fault.New(fault.Signing, "no-passphrase",
			"the key %s needs a passphrase, and there is no way to ask for one", name)
	}
	if err := ctx.Err(); err != nil {
		return "", fault.From(err, fault.Signing, "no-passphrase")
	}
	answer, err := d.Passphrase(ctx, name, create)
	if err != nil {
		return "", fault.From(err, fault.Signing, "no-passphrase")
	}
	passphrase := string(answer)
	// A line end alone may open an old file, but it locks no new one.
	if passphrase == "" || (create && secret.Normal(passphrase) == "") {
		return "", fault.New(fault.Signing, "empty-passphrase", "the passphrase for the key %s is empty", name).
			WithHint("a key file always has a passphrase; check the file or variable that supplies it")
	}
	return passphrase, nil
}
