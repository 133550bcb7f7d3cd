package keystore

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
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
	Create(
		ctx context.Context, uri, name string, alg key.Algorithm,
	) (location string, public *key.PublicKey, err error)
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
	// one. Its public key stays readable. Retire returns nil only after it has read
	// the change back. A key that it cannot find is an error.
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

// backendFor finds the backend of a URI or a kind. An error quotes the scheme
// alone, since the rest of a URI may hold a PIN.
func (s *Store) backendFor(uri string) (kind string, b Backend, err error) {
	scheme, _, _ := strings.Cut(s.resolve(uri), ":")
	kind = cmp.Or(strings.ToLower(scheme), kindOf(uri))
	b = s.backends[kind]
	if b == nil || kind == pairKind {
		unknown := fault.New(fault.Usage, "unknown-backend", "unknown backend %.24q: the choices are %s",
			kind, strings.Join(s.backendKinds(), ", "))
		if strings.Contains(kind, "/keys/") { // as Vault's own command writes it
			unknown = unknown.WithHint("a Transit key is written vault-transit:MOUNT/NAME")
		}
		return "", nil, unknown
	}
	return kind, b, nil
}

// backendOf returns the backend that opens a recorded key, which may be a pair.
func (s *Store) backendOf(e Entry) (Backend, error) {
	if e.Backend == pairKind {
		return s.backends[pairKind], nil
	}
	_, b, err := s.backendFor(e.Backend)
	return b, err
}

// backendKinds returns the kinds that a URI may name, sorted.
func (s *Store) backendKinds() []string {
	kinds := slices.Sorted(maps.Keys(s.backends))
	return slices.DeleteFunc(kinds, func(kind string) bool { return kind == pairKind })
}

// backendFailed gives a code to a backend's error, unless it has one of its own.
func backendFailed(err error) *fault.Error {
	return fault.From(err, fault.Signing, "backend-failed")
}
