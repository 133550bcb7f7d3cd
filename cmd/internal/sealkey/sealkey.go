// Package sealkey keeps the secret that encrypts a custodian's delegated keys. It
// cannot come from the root key, which may never leave its backend, so it is the
// seed of a key file of its own.
package sealkey

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

// Open returns the secret in the folder, and makes it if there is none. name is
// what a prompt calls it.
func Open(ctx context.Context, dir *file.Dir, name string) ([]byte, error) {
	if err := os.MkdirAll(dir.Path, 0o700); err != nil {
		return nil, fsx.WriteError(dir.Path, err)
	}
	unlock, err := fsx.LockDir(ctx, dir.Path)
	if err != nil {
		return nil, err
	}
	defer unlock()
	k, err := loadOrCreate(ctx, dir, name)
	if err != nil {
		return nil, err
	}
	seed, _ := k.Seed() // If the key has no seed, the custodian refuses the empty secret.
	return seed, nil
}

// loadOrCreate returns the key in the folder, which the caller has locked.
func loadOrCreate(ctx context.Context, dir *file.Dir, name string) (*key.PrivateKey, error) {
	entries, err := os.ReadDir(dir.Path)
	if err != nil {
		return nil, fsx.ReadError(dir.Path, err)
	}
	if i := slices.IndexFunc(entries, isKeyFile); i >= 0 {
		return dir.Load(ctx, name, entries[i].Name())
	}
	k, err := key.Generate(key.Ed25519)
	if err != nil {
		return nil, err
	}
	if _, err := dir.Store(ctx, name, k); err != nil {
		return nil, err
	}
	return k, nil
}

// isKeyFile passes over hidden files, such as the "._" twins that macOS makes.
func isKeyFile(e os.DirEntry) bool {
	return filepath.Ext(e.Name()) == ".age" && !strings.HasPrefix(e.Name(), ".")
}
