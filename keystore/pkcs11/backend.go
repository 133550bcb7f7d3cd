package pkcs11

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// A Backend is a [keystore.Backend], [keystore.Attacher] and [keystore.Importer]
// for PKCS#11 tokens. It stays logged in to each token that it has used, until
// [Backend.Close]. All the backends of a process share up to 16 sessions with a token.
type Backend struct {
	askPIN func(ctx context.Context, token string) ([]byte, error)
	load   func(uri) (path string, m module, err error) // loadModule, except in tests

	mu     sync.Mutex
	tokens map[tokenID]*token
	closed bool
}

// New returns a backend, and does no I/O. askPIN, which may be nil, is given the
// label of a token whose PIN is in neither the URI nor the environment.
func New(askPIN func(ctx context.Context, token string) ([]byte, error)) *Backend {
	return &Backend{askPIN: askPIN, load: loadModule, tokens: map[tokenID]*token{}}
}

// Create makes a key whose label is the URI's object, or else name, or else
// random. A label or id in use gives the code "key-exists". With type=private
// the token must have the algorithm; with type=data the key is stored encrypted
// even if it does.
func (b *Backend) Create(
	ctx context.Context, uri, name string, alg key.Algorithm,
) (location string, public *key.PublicKey, err error) {
	k, err := b.add(ctx, uri, name, alg, nil)
	if err != nil {
		return "", nil, err
	}
	return k.at.String(), k.public, nil
}

// Import is [Backend.Create] for a given key.
func (b *Backend) Import(ctx context.Context, uri, name string, k *key.PrivateKey) (location string, err error) {
	added, err := b.add(ctx, uri, name, k.Public().Algorithm(), k)
	if err != nil {
		return "", err
	}
	return added.at.String(), nil
}

// add stores the given key or, if that is nil, makes one.
func (b *Backend) add(
	ctx context.Context, rawURI, name string, alg key.Algorithm, given *key.PrivateKey,
) (*storedKey, error) {
	u, err := parseURI(rawURI)
	if err != nil {
		return nil, err
	}
	if alg != key.Ed25519 && !alg.IsMLDSA() {
		return nil, adviceUnsupported.errorf("a PKCS#11 key cannot have the algorithm %q", alg)
	}
	u.object = cmp.Or(u.object, name, "keyturn-"+strings.ToLower(rand.Text()))
	// Make no key whose location could not be read back.
	if _, err := parseURI(u.String()); err != nil {
		return nil, err
	}
	c, err := b.connect(ctx, u)
	if err != nil {
		return nil, err
	}
	defer clear(c.pin)
	var added *storedKey
	err = c.token.pool.inTurn(ctx, "make a key in the token", func() error {
		added, err = b.addInTurn(ctx, c, u, alg, given)
		return err
	})
	return added, err
}

// addInTurn adds a key at c.at. u is the caller's URI, which says where the PIN is.
func (b *Backend) addInTurn(
	ctx context.Context, c connection, u uri, alg key.Algorithm, given *key.PrivateKey,
) (*storedKey, error) {
	t := c.token
	loginPIN := bytes.Clone(c.pin) // a call that hangs outlives this one
	var started atomic.Bool
	k, err := inSessionContext(ctx, t, "make a key in", func(ctx context.Context, s *session) (*storedKey, error) {
		defer clear(loginPIN)
		started.Store(true)
		// The URI or the token's own policy may give the key CKA_ALWAYS_AUTHENTICATE.
		pin := func() ([]byte, error) {
			t.guard.pins.keep(u, loginPIN)
			return b.signaturePIN(ctx, t, u)
		}
		d := &draft{session: s, at: c.at, signaturePIN: pin}
		return d.add(ctx, alg, given)
	})
	gaveUp := err != nil && (ranOutOfTime(err) || ctx.Err() != nil)
	if gaveUp && started.Load() {
		return nil, mayBeLeft(err, c.at)
	}
	return k, err
}

// Attach finds the one key that the URI's object or id names. It has the key
// sign a fixed text, to prove that the public key beside it is its own.
func (b *Backend) Attach(ctx context.Context, uri string) (location string, public *key.PublicKey, err error) {
	u, err := parseURI(uri)
	if err != nil {
		return "", nil, err
	}
	t, k, err := b.locate(ctx, u)
	if err != nil {
		return "", nil, err
	}
	sign := func(message []byte) ([]byte, error) { return b.sign(ctx, t, u, k, message) }
	if err := k.checkObjectsMatch(sign); err != nil {
		return "", nil, err
	}
	return k.at.String(), k.public, nil
}

// Open returns a signer for the key at e.Location. If the token drops its
// sessions, the signer logs in again, at most once for each signature.
func (b *Backend) Open(ctx context.Context, e keystore.Entry) (key.Signer, error) {
	u, err := parseURI(e.Location)
	if err != nil {
		return nil, err
	}
	t, k, err := b.locate(ctx, u)
	if err != nil {
		return nil, err
	}
	if k.inMemory != nil {
		return k.inMemory, nil
	}
	s := &signer{backend: b, at: u, public: k.public}
	s.current.Store(&binding{token: t, key: k})
	return s, nil
}

// locate logs in to u's token, and reads the key that u names.
func (b *Backend) locate(ctx context.Context, u uri) (*token, *storedKey, error) {
	if u.object == "" && u.id == "" {
		return nil, nil, badURI("it names no key, for it has neither object nor id")
	}
	c, err := b.connect(ctx, u)
	if err != nil {
		return nil, nil, err
	}
	defer clear(c.pin)
	at := c.at
	k, err := inSession(ctx, c.token, "read a key in", func(s *session) (*storedKey, error) {
		return s.findKey(at)
	})
	if err != nil {
		return nil, nil, err
	}
	if k.alwaysAuthenticate {
		c.token.guard.pins.keep(u, c.pin)
	}
	return c.token, k, nil
}

// Custody reports every key as conforming, and as in memory unless its location
// has type=private. It cannot tell a token in software from one in hardware.
func (*Backend) Custody(location string) keystore.Custody {
	u, err := parseURI(location)
	return keystore.Custody{Conforming: err == nil, InMemory: u.typ != typePrivate}
}

// Place returns the URI of the token that holds the key at a location.
func (*Backend) Place(location string) (uri string) {
	u, err := parseURI(location)
	if err != nil {
		// Create must refuse this too, and not fall back on a default token.
		return scheme + "unreadable-location"
	}
	u.object = ""
	u.id = ""
	u.typ = ""
	return u.String()
}
