package keystore

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

const fileKind = "file"

// A fileBackend fits [file.Dir] to [Backend]. Create and Import only encrypt a key.
// Its file is written when the key is recorded, so a refused key leaves nothing behind.
type fileBackend struct {
	dir file.Dir
	// newKeys maps a location to the newKey that this process made for it.
	newKeys sync.Map
}

// A newKey is a file key that this process made. It is kept unlocked too, so that
// using it takes no second prompt.
type newKey struct {
	private   *key.PrivateKey
	encrypted []byte // the content of its file
}

func (b *fileBackend) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	k, err := key.Generate(alg)
	if err != nil {
		return "", nil, err
	}
	location, err := b.Import(ctx, uri, name, k)
	if err != nil {
		return "", nil, err
	}
	return location, k.Public(), nil
}

func (b *fileBackend) Import(ctx context.Context, uri, name string, k *key.PrivateKey) (string, error) {
	_, path, _ := strings.Cut(uri, ":")
	if path != "" {
		return "", fault.New(fault.Usage, "bad-backend",
			"the file backend takes no path: its keys are in %s", b.dir.Path).
			WithHint("write just file, and set KEYTURN_HOME to keep keys elsewhere")
	}
	encrypted, err := b.dir.Seal(ctx, nameOrID(name, k.Public()), k)
	if err != nil {
		return "", err
	}
	made := newKey{private: k, encrypted: encrypted}
	id := k.Public().ID()
	location := id + ".age"
	for n := 2; !b.claim(location, made); n++ {
		location = id + "." + strconv.Itoa(n) + ".age"
	}
	return location, nil
}

// claim gives k a location and reports true, unless a file or another new key has it.
func (b *fileBackend) claim(location string, k newKey) bool {
	if b.exists(location) {
		return false
	}
	_, taken := b.newKeys.LoadOrStore(location, k)
	return !taken
}

// newKeyAt returns the key that this process made for a location, if any.
func (b *fileBackend) newKeyAt(location string) (newKey, bool) {
	value, _ := b.newKeys.Load(location)
	k, ok := value.(newKey)
	return k, ok
}

func (b *fileBackend) exists(location string) bool {
	_, err := os.Lstat(filepath.Join(b.dir.Path, location))
	return err == nil
}

// write writes the file of a key that Import has encrypted.
func (b *fileBackend) write(location string) error {
	k, ok := b.newKeyAt(location)
	if !ok {
		return fault.New(fault.Signing, "missing-key", "no key was made for %s", location)
	}
	return fsx.CreateFile(filepath.Join(b.dir.Path, location), k.encrypted, 0o600)
}

func (b *fileBackend) Open(ctx context.Context, e Entry) (key.Signer, error) {
	if k, ok := b.newKeyAt(e.Location); ok {
		return k.private, nil
	}
	k, err := b.dir.Load(ctx, e.Name, e.Location)
	if err != nil {
		return nil, err
	}
	return k, nil
}

func (*fileBackend) Custody(string) Custody { return Custody{InMemory: true} }

func (*fileBackend) Place(string) string { return fileKind }
