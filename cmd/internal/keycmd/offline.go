package keycmd

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// This file is about keys that are kept offline: in a backup file, and never in the home.

// isKeyFile reports whether a value of --key names a file, and none of the catalog's keys or
// of the user's.
func (a *Group) isKeyFile(policy *trust.Policy, ref string) bool {
	if _, isListed := policy.Key(ref); isListed {
		return false
	}
	if _, err := a.LocalKey(nil, ref); err == nil {
		return false
	}
	info, err := os.Stat(ref)
	return err == nil && info.Mode().IsRegular()
}

// openKeyFile decrypts a backup for this run alone. A nil passphrase means the keystore's.
func (a *Group) openKeyFile(ctx context.Context, path string, passphrase keystore.PassphraseFunc) (keystore.Backup, error) {
	store, err := a.Keystore()
	if err != nil {
		return keystore.Backup{}, err
	}
	sealed, err := fsx.ReadFile(path, maxPEM)
	if err != nil {
		return keystore.Backup{}, err
	}
	return store.OpenBackup(ctx, path, sealed, passphrase)
}

// An offlineKey is a key that enters a catalog from a file, which is made if it does not exist.
type offlineKey struct {
	path       string
	name       string                  // for the keystore, should it ever be restored
	passphrase keystore.PassphraseFunc // nil for the keystore's

	public *key.PublicKey // nil until the catalog has asked for the key
}

// offlineSource gives the key to the catalog at root. Taking up a file that exists is what lets a
// run that was cut off be finished.
func (a *Group) offlineSource(root string, k *offlineKey) maintain.KeySource {
	return func(ctx context.Context, request maintain.KeyRequest) (maintain.NewKey, error) {
		var backup keystore.Backup
		_, err := os.Lstat(k.path)
		switch {
		case err == nil:
			a.Note("Using the key that is already in %s.", k.path)
			backup, err = a.openKeyFile(ctx, k.path, k.passphrase)
		case request.MayCreate:
			backup, err = a.makeKeyFile(ctx, k, request.Algorithm)
		default:
			return maintain.NewKey{}, nil
		}
		if err != nil {
			return maintain.NewKey{}, err
		}
		if err := a.checkNotInHome(backup.Key.Public(), k.path); err != nil {
			return maintain.NewKey{}, err
		}
		k.public = backup.Key.Public()
		a.warnIfInside(root, k.path)
		return maintain.NewKey{Signer: backup.Key, Backend: "file", CreatedAt: backup.CreatedAt}, nil
	}
}

// checkNotInHome refuses, as an offline key, the backup of one that this home signs with.
func (a *Group) checkNotInHome(public *key.PublicKey, path string) error {
	entry, err := a.Store.Find(public.Fingerprint().String())
	isHeld := err == nil && !a.Store.Destroyed(entry)
	if !isHeld {
		return nil
	}
	return fault.New(fault.Usage, "duplicate-key", "this is your key %s, which is in this home and so not offline", entry.Name).
		At(path, 0).WithHint("name a file that does not exist yet, and a new key is made in it")
}

func (a *Group) makeKeyFile(ctx context.Context, k *offlineKey, algorithm key.Algorithm) (keystore.Backup, error) {
	private, err := key.Generate(algorithm)
	if err != nil {
		return keystore.Backup{}, err
	}
	backup := keystore.Backup{Key: private, Name: k.name, CreatedAt: time.Now()}
	return backup, a.Store.SaveBackup(ctx, backup, k.path, k.passphrase)
}

func (a *Group) warnIfInside(root, path string) {
	absRoot, rootErr := fsx.Abs(root)
	absPath, pathErr := fsx.Abs(path)
	if rootErr != nil || pathErr != nil {
		return
	}
	if relative, err := filepath.Rel(absRoot, absPath); err == nil && filepath.IsLocal(relative) {
		a.Alert(fault.New(fault.Usage, "key-in-catalog", "this key lies in the catalog's folder, and could be published with it").
			At(path, 0).WithHint("move it to a disk that you keep offline, and never commit it"))
	}
}

// warnIfPassphraseIsShared warns if a key file takes its passphrase from the environment, as the
// everyday key does.
func (a *Group) warnIfPassphraseIsShared(keyFile string) {
	if a.PassphraseIsGiven() && a.PassphraseFile == "" {
		a.warnOfSharedPassphrase(keyFile, "passphrase-file")
	}
}

// newOfflineKey is keys new with --out.
func (a *Group) newOfflineKey(ctx context.Context, name string, f newFlags, out *keyResult) error {
	algorithm, expires, err := f.parse()
	if err != nil {
		return err
	}
	if f.role == "" {
		return core.Usage("--out needs --role: it makes a key that only approves changes, such as a spare root")
	}
	if _, err := f.service.options(f.role); err != nil {
		return err
	}
	role, err := trust.ParseRole(f.role)
	if err != nil {
		return err
	}
	root, err := a.UseRoot()
	if err != nil {
		return err
	}
	a.warnIfPassphraseIsShared(f.out)
	k := &offlineKey{path: f.out, name: cmp.Or(name, string(role))}
	opts := maintain.AddOptions{
		Key:       a.offlineSource(root, k),
		Role:      role,
		Algorithm: algorithm,
		Expires:   expires,
		Holder:    f.service.holder,
	}
	_, err = a.register(ctx, opts, out)
	if k.public != nil {
		out.Key = k.public.ID()
		out.Algorithm = k.public.Algorithm()
		out.Fingerprint = k.public.Fingerprint().String()
		a.Say("Key %s (%s) is kept only in %s", out.Key, out.Algorithm, k.path)
		a.Say("Fingerprint %s", out.Fingerprint)
	}
	return err
}
