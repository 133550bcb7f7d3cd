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

// ReadKeyDir reads the raw key files in dir. It returns the Ed25519 key in ed25519.key,
// or a pair if mldsa65.sk is there too. If mldsa65.pk is there, it must match.
func ReadKeyDir(dir string) (*key.PrivateKey, error) {
	if dir == "" {
		return nil, fault.New(fault.Usage, "usage", "the key directory's path is empty")
	}
	ed, err := readEd25519(filepath.Join(dir, "ed25519.key"))
	if err != nil {
		return nil, err
	}
	ml, err := readMLDSA(filepath.Join(dir, "mldsa65.sk"), filepath.Join(dir, "mldsa65.pk"))
	if err != nil {
		return nil, err
	}
	if ml == nil {
		return ed, nil
	}
	return key.NewPrivatePair(ed, ml)
}

func readEd25519(path string) (*key.PrivateKey, error) {
	seed, err := fsx.ReadFile(path, maxKeyFile)
	if err != nil {
		return nil, keyFileError(path, err)
	}
	private, err := key.NewPrivateKey(key.Ed25519, seed)
	if err != nil {
		return nil, keyFileError(path, err)
	}
	return private, nil
}

// readMLDSA returns nil if neither file exists.
func readMLDSA(secretPath, publicPath string) (*key.PrivateKey, error) {
	secret, secretErr := fsx.ReadFile(secretPath, maxKeyFile)
	public, publicErr := fsx.ReadFile(publicPath, maxKeyFile)
	lacksPublic := errors.Is(publicErr, fs.ErrNotExist)
	if lacksPublic && errors.Is(secretErr, fs.ErrNotExist) {
		return nil, nil
	}
	if secretErr != nil {
		return nil, keyFileError(secretPath, secretErr)
	}
	private, err := key.NewExpandedPrivateKey(key.MLDSA65, secret)
	if err != nil {
		return nil, keyFileError(secretPath, err)
	}
	if lacksPublic {
		return private, nil
	}
	if publicErr != nil {
		return nil, keyFileError(publicPath, publicErr)
	}
	if !bytes.Equal(public, private.Public().Bytes()) {
		return nil, keyFileError(publicPath, errors.New("it is not the public key of mldsa65.sk"))
	}
	return private, nil
}

func keyFileError(path string, cause error) error {
	err := fault.From(cause, fault.Malformed, "bad-key").At(path, 0).
		WithHint("an Aevum key directory has ed25519.key, and for a pair mldsa65.sk and mldsa65.pk, all as raw bytes")
	return mishap.ExplainFile(err, path, "a key file")
}
