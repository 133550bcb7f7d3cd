// Package file keeps private keys in passphrase-encrypted files. It is the
// default backend of package keystore, which gives the keys names.
//
// A key file is the key's PKCS#8 PEM, encrypted with age's scrypt recipient and
// armored, so "age --decrypt" recovers it. It has mode 0600, appears whole or
// not at all, and is never overwritten.
//
// A passphrase is the same with or without a line end or a byte-order mark, and in
// either Unicode form. A new file is locked with the bare text in form NFC. A file
// that was locked with another spelling opens too, at the cost of further tries.
//
// Failures are [fault.Signing], with the code "wrong-passphrase",
// "no-passphrase", "empty-passphrase", "damaged-key", "missing-key" or
// "write-failed". The errors of [Dir.Passphrase] keep their own kind and code.
package file

import (
	"cmp"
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
	if err := d.checkPath(); err != nil {
		return nil, err
	}
	if d.WorkFactor < 0 || d.WorkFactor > maxWorkFactor {
		return nil, fault.New(fault.Usage, "bad-work-factor",
			"the scrypt work factor is %d, and must be from 1 to %d", d.WorkFactor, maxWorkFactor)
	}
	plain, err := k.MarshalPEM()
	if err != nil {
		return nil, err
	}
	defer clear(plain)
	d.mu.Lock()
	defer d.mu.Unlock()
	passphrase, err := d.passphrase(ctx, name, true)
	if err != nil {
		return nil, err
	}
	sealed, err := encrypt(plain, secret.Normal(passphrase), d.WorkFactor)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, fault.From(err, fault.Signing, "write-failed")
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
		return "", fault.From(err, fault.Signing, "write-failed")
	}
	if err := fsx.SyncDir(filepath.Dir(d.Path)); err != nil {
		return "", err
	}
	// An interrupted import may have left this key's file behind.
	id := k.Public().ID()
	for n, file := 2, id+".age"; ; n, file = n+1, id+"."+strconv.Itoa(n)+".age" {
		switch err := fsx.CreateFile(filepath.Join(d.Path, file), sealed, 0o600); {
		case err == nil:
			return file, nil
		case !errors.Is(err, fs.ErrExist):
			return "", err
		}
	}
}

// Load decrypts a file of the folder, armored or not, of at most 64 KiB. Damage
// that shows without the passphrase is reported without asking for it.
func (d *Dir) Load(ctx context.Context, name, file string) (*key.PrivateKey, error) {
	path, err := d.path(file)
	if err != nil {
		return nil, err
	}
	sealed, err := fsx.ReadFile(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.New(fault.Signing, "missing-key", "the key file is missing").At(path, 0).WithHint(restoreHint)
	} else if err != nil {
		return nil, fault.From(err, fault.Signing, "unreadable").WithKind(fault.Signing)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	plain, err := decrypt(path, sealed, func() (string, error) { return d.passphrase(ctx, name, false) })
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

// Remove deletes a file of the folder, and with it the key.
func (d *Dir) Remove(file string) error {
	path, err := d.path(file)
	if err != nil {
		return err
	}
	if err := os.Remove(path); err != nil {
		return fault.From(err, fault.Signing, "write-failed")
	}
	return nil
}

func (d *Dir) checkPath() error {
	if d.Path == "" {
		return fault.New(fault.Usage, "no-home", "the path of the folder of key files is empty").
			WithHint("name a folder; the current one is written as a dot")
	}
	return nil
}

func (d *Dir) path(file string) (string, error) {
	if err := d.checkPath(); err != nil {
		return "", err
	}
	if !filepath.IsLocal(file) || filepath.Base(file) != file || filepath.Ext(file) != ".age" {
		return "", fault.New(fault.Signing, "missing-key", "%.80q is not the name of a key file in this folder", file).At(d.Path, 0)
	}
	return filepath.Join(d.Path, file), nil
}

func (d *Dir) passphrase(ctx context.Context, name string, create bool) (string, error) {
	if d.Passphrase == nil {
		return "", fault.New(fault.Signing, "no-passphrase", "the key %s needs a passphrase, and there is no way to ask for one", name)
	}
	if err := ctx.Err(); err != nil {
		return "", fault.From(err, fault.Signing, "no-passphrase")
	}
	passphrase, err := d.Passphrase(ctx, name, create)
	if err != nil {
		return "", fault.From(err, fault.Signing, "no-passphrase")
	}
	if len(passphrase) == 0 || create && secret.Normal(string(passphrase)) == "" {
		return "", fault.New(fault.Signing, "empty-passphrase", "the passphrase for the key %s is empty", name).
			WithHint("a key file always has a passphrase; check the file or variable that supplies it")
	}
	return string(passphrase), nil
}
