package keystore

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

// A Backend keeps private keys. It must be safe for concurrent use. Whatever
// else a backend can do is an optional interface, such as [Importer].
//
// It is asked for single keys only: a [Store] keeps a pair as two.
//
// A location is text of the backend's choosing that finds one version of one
// key again. It is stored and shown in the clear, so it holds no secret.
type Backend interface {
	// Create makes a key at the place that uri, scheme included, describes. It
	// never replaces a key. name is a label, and is empty if the key will be
	// named by its id.
	Create(ctx context.Context, uri, name string, alg key.Algorithm) (location string, public *key.PublicKey, err error)
	// Open returns a signer for the key at e.Location. The signer outlives ctx.
	Open(ctx context.Context, e Entry) (key.Signer, error)
	// Custody describes the key at a location, without I/O.
	Custody(location string) Custody
	// Place returns the URI at which Create would put another key, under its own
	// name, beside the one at a location. It does no I/O.
	Place(location string) (uri string)
}

// An Attacher is a [Backend] that can adopt a key which it already holds.
type Attacher interface {
	// Attach finds the key that uri names, and changes nothing.
	Attach(ctx context.Context, uri string) (location string, public *key.PublicKey, err error)
}

// A Versioner is a [Backend] whose keys have versions.
type Versioner interface {
	// NextVersion returns a version after the one at e.Location, and makes one
	// only if there is none.
	NextVersion(ctx context.Context, e Entry) (location string, public *key.PublicKey, err error)
	// Retire stops the version at e.Location from signing, once there is a later
	// one. Its public key stays readable.
	Retire(ctx context.Context, e Entry) error
}

// A Labeler is a [Backend] whose keys go by an id of its own in a ledger.
type Labeler interface {
	// LedgerKeyID returns the id of the key at a location, without I/O.
	LedgerKeyID(location string) string
}

// An Importer is a [Backend] that can take in an existing key.
type Importer interface {
	// Import is [Backend.Create] for a given key.
	Import(ctx context.Context, uri, name string, k *key.PrivateKey) (location string, err error)
}

// Custody says how well a key is guarded.
type Custody struct {
	// Conforming is true in a hardware keystore or an audited secrets manager,
	// as the Atom Key Spec requires.
	Conforming bool
	// InMemory is true if the private bytes can enter this process.
	InMemory bool
}

const fileKind = "file"

// backend finds the backend of a URI or a kind. An error quotes the scheme
// alone, since the rest of a URI may hold a PIN.
func (s *Store) backend(uri string) (kind string, b Backend, err error) {
	kind, _, _ = strings.Cut(uri, ":")
	if kind = strings.ToLower(kind); uri == "" {
		kind = fileKind
	}
	if kind == "macos-keychain" { // the Atom Key Spec's name for it
		kind = "keychain"
	}
	if b = s.backends[kind]; b == nil || kind == pairKind {
		return "", nil, fault.New(fault.Usage, "unknown-backend", "unknown backend %.24q: the choices are %s",
			kind, strings.Join(slices.DeleteFunc(slices.Sorted(maps.Keys(s.backends)), func(k string) bool { return k == pairKind }), ", "))
	}
	return kind, b, nil
}

// fileBackend fits [file.Dir] to [Backend]. It only encrypts a new key. The file
// is written when the key is recorded.
type fileBackend struct {
	dir file.Dir
	// made maps a location to the newKey that this process made for it.
	made sync.Map
}

// A newKey is kept unlocked too, so that using it takes no second prompt.
type newKey struct {
	private *key.PrivateKey
	sealed  []byte
}

func (b *fileBackend) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	k, err := key.Generate(alg)
	if err != nil {
		return "", nil, err
	}
	location, err := b.Import(ctx, uri, name, k)
	return location, k.Public(), err
}

func (b *fileBackend) Import(ctx context.Context, uri, name string, k *key.PrivateKey) (string, error) {
	if _, rest, _ := strings.Cut(uri, ":"); rest != "" {
		return "", fault.New(fault.Usage, "bad-backend", "the file backend takes no path: its keys are in %s", b.dir.Path).
			WithHint("write just file, and set KEYTURN_HOME to keep keys elsewhere")
	}
	sealed, err := b.dir.Seal(ctx, nameOrID(name, k.Public()), k)
	if err != nil {
		return "", err
	}
	id := k.Public().ID()
	location := id + ".age"
	for n := 2; !b.claim(location, newKey{k, sealed}); n++ {
		location = id + "." + strconv.Itoa(n) + ".age"
	}
	return location, nil
}

// claim gives k a location, unless a file or another new key has it.
func (b *fileBackend) claim(location string, k newKey) bool {
	if b.exists(location) {
		return false
	}
	_, taken := b.made.LoadOrStore(location, k)
	return !taken
}

func (b *fileBackend) exists(location string) bool {
	_, err := os.Lstat(filepath.Join(b.dir.Path, location))
	return err == nil
}

// write writes the file of a key that Import has encrypted.
func (b *fileBackend) write(location string) error {
	made, _ := b.made.Load(location)
	k, ok := made.(newKey)
	if !ok {
		return fault.New(fault.Signing, "missing-key", "no key was made for %s", location)
	}
	return fsx.CreateFile(filepath.Join(b.dir.Path, location), k.sealed, 0o600)
}

func (b *fileBackend) Open(ctx context.Context, e Entry) (key.Signer, error) {
	made, _ := b.made.Load(e.Location)
	if k, ok := made.(newKey); ok {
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
