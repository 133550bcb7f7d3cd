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
	entries, err := os.ReadDir(dir.Path)
	if err != nil {
		return nil, fsx.ReadError(dir.Path, err)
	}
	var k *key.PrivateKey
	if i := slices.IndexFunc(entries, isKeyFile); i >= 0 {
		k, err = dir.Load(ctx, name, entries[i].Name())
	} else if k, err = key.Generate(key.Ed25519); err == nil {
		_, err = dir.Store(ctx, name, k)
	}
	if err != nil {
		return nil, err
	}
	seed, _ := k.Seed() // without one, the custodian refuses to start
	return seed, nil
}

// isKeyFile passes over hidden files, such as the "._" twins that macOS makes.
func isKeyFile(e os.DirEntry) bool {
	return filepath.Ext(e.Name()) == ".age" && !strings.HasPrefix(e.Name(), ".")
}
