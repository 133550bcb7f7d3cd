// Package aevum reads and writes the files that Aevum keeps around a chain: its
// key directory, its export and its evidence pack.
package aevum

import (
	"bytes"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
)

const maxKeyFile = 64 << 10

// ReadKeyDir reads the raw key files in dir: an Ed25519 key, or a pair if it has
// ML-DSA files too.
func ReadKeyDir(dir string) (*key.PrivateKey, error) {
	if dir == "" {
		return nil, fault.New(fault.Usage, "usage", "the key directory's path is empty")
	}
	edPath, secretPath, publicPath := filepath.Join(dir, "ed25519.key"), filepath.Join(dir, "mldsa65.sk"), filepath.Join(dir, "mldsa65.pk")
	at := func(path string, err error) error {
		err = fault.From(err, fault.Malformed, "bad-key").At(path, 0).
			WithHint("an Aevum key directory has ed25519.key, and for a pair mldsa65.sk and mldsa65.pk, all as raw bytes")
		return mishap.ExplainFile(err, path, "a key file")
	}
	seed, err := fsx.ReadFile(edPath, maxKeyFile)
	if err != nil {
		return nil, at(edPath, err)
	}
	ed, err := key.NewPrivateKey(key.Ed25519, seed)
	if err != nil {
		return nil, at(edPath, err)
	}
	secret, secretErr := fsx.ReadFile(secretPath, maxKeyFile)
	public, publicErr := fsx.ReadFile(publicPath, maxKeyFile)
	if errors.Is(secretErr, fs.ErrNotExist) && errors.Is(publicErr, fs.ErrNotExist) {
		return ed, nil
	}
	if secretErr != nil {
		return nil, at(secretPath, secretErr)
	}
	ml, err := key.NewExpandedPrivateKey(key.MLDSA65, secret)
	switch {
	case err != nil:
		return nil, at(secretPath, err)
	case publicErr != nil && !errors.Is(publicErr, fs.ErrNotExist):
		return nil, at(publicPath, publicErr)
	case publicErr == nil && !bytes.Equal(public, ml.Public().Bytes()):
		return nil, at(publicPath, errors.New("it is not the public key of mldsa65.sk"))
	}
	return key.NewPrivatePair(ed, ml)
}
