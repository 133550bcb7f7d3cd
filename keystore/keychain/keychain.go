// Package keychain keeps keys in the operating system's keychain: the Secret
// Service on Linux, the login keychain on macOS, and the Credential Manager on
// Windows. A key is read into this process to sign.
//
// The URI "keychain" is the place for new keys, and "keychain:ACCOUNT" is one key,
// under the service "keyturn". A call waits for an unlock prompt no longer than
// KEYTURN_BACKEND_TIMEOUT.
package keychain

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/zalando/go-keyring"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/storedkey"
)

const (
	scheme     = "keychain"
	service    = "keyturn"
	maxAccount = 200
)

// A Backend is a [keystore.Backend], [keystore.Attacher] and [keystore.Importer].
type Backend struct{}

// New returns the backend, without I/O.
func New() *Backend { return &Backend{} }

// accountOf returns the account that a URI names, or else the fallback.
func accountOf(uri, fallback string) (string, error) {
	_, account, _ := strings.Cut(uri, ":")
	account = cmp.Or(account, fallback)
	notVisibleASCII := func(r rune) bool { return r <= ' ' || r > '~' }
	if account == "" || len(account) > maxAccount || strings.ContainsFunc(account, notVisibleASCII) {
		return "", fault.New(fault.Usage, "bad-backend",
			"a key in the keychain is keychain:ACCOUNT, in ASCII without spaces")
	}
	return account, nil
}

// Create makes a key in this process and imports it.
func (b *Backend) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	return storedkey.Create(ctx, b, uri, name, alg)
}

// Import stores k under the URI's account, or else name, or else its id.
func (b *Backend) Import(ctx context.Context, uri, name string, k *key.PrivateKey) (string, error) {
	account, err := accountOf(uri, cmp.Or(name, k.Public().ID()))
	if err != nil {
		return "", err
	}
	secret, err := storedkey.Marshal(k)
	if err != nil {
		return "", err
	}
	location := scheme + ":" + account
	stored, err := backendenv.Within(ctx, func(ctx context.Context) (string, error) {
		return setIfAbsent(ctx, account, string(secret))
	})
	if err != nil {
		return "", explain(err, "store", location)
	}
	if stored != string(secret) {
		return "", fault.New(fault.Signing, "key-exists", "the keychain already has a key at %s", location).
			WithHint("choose another name, or adopt that key: keyturn keys attach %s", text.ShellWord(location))
	}
	return location, nil
}

// setIfAbsent stores a secret unless the account has one, and returns what the
// account then holds. A keychain overwrites silently, so it looks before and after.
func setIfAbsent(ctx context.Context, account, secret string) (string, error) {
	existing, err := keyring.Get(service, account)
	if ctx.Err() != nil { // the caller gave up during a prompt, and would never learn of the key
		return "", ctx.Err()
	}
	if !errors.Is(err, keyring.ErrNotFound) {
		return existing, err
	}
	if err := keyring.Set(service, account, secret); err != nil {
		return "", err
	}
	return keyring.Get(service, account)
}

// read returns the key that a URI names.
func read(ctx context.Context, uri string) (location string, k *key.PrivateKey, err error) {
	account, err := accountOf(uri, "")
	if err != nil {
		return "", nil, err
	}
	location = scheme + ":" + account
	secret, err := backendenv.Within(ctx, func(context.Context) (string, error) {
		return keyring.Get(service, account)
	})
	if err != nil {
		return "", nil, explain(err, "read", location)
	}
	k, err = storedkey.Parse([]byte(secret), location)
	if err != nil {
		return "", nil, err
	}
	return location, k, nil
}

// Attach reads the private key to learn the public one.
func (*Backend) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	location, k, err := read(ctx, uri)
	if err != nil {
		return "", nil, err
	}
	return location, k.Public(), nil
}

// Open reads the key into memory.
func (*Backend) Open(ctx context.Context, e keystore.Entry) (key.Signer, error) {
	_, k, err := read(ctx, e.Location)
	if err != nil {
		return nil, err
	}
	return k, nil
}

// Custody is conforming, since the Atom Key Spec lists the keychain, and in memory.
func (*Backend) Custody(string) keystore.Custody {
	return keystore.Custody{Conforming: true, InMemory: true}
}

// Place returns "keychain".
func (*Backend) Place(string) string { return scheme }

// explain describes a failed call. It never takes a locked or absent keychain for a missing key.
func explain(err error, verb, location string) error {
	fail := func(code, hint string) error {
		return fault.New(fault.Signing, code, "cannot %s %s: %w", verb, location, err).WithHint("%s", hint)
	}
	switch {
	case errors.Is(err, keyring.ErrNotFound):
		return fail("missing-key", "check the account; a keychain belongs to one user of one machine")
	case errors.Is(err, keyring.ErrSetDataTooBig):
		return fail("unsupported-algorithm", "an ML-DSA key without its seed is too large; use another backend")
	case errors.Is(err, context.DeadlineExceeded):
		return fail("backend-timeout", "answer the keychain's prompt, or allow longer with KEYTURN_BACKEND_TIMEOUT")
	case strings.Contains(err.Error(), "unlock") || strings.Contains(err.Error(), "locked"):
		return fail("backend-sealed", "unlock the keychain")
	default:
		return fail("backend-unreachable",
			"on Linux it needs a session bus and a Secret Service, such as gnome-keyring")
	}
}
