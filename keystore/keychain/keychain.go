// Package keychain keeps keys in the operating system's keychain: the Secret
// Service on Linux, the login keychain on macOS, and the Credential Manager on
// Windows. A key is read into this process to sign.
//
// The URI "keychain" is the place for new keys, and "keychain:ACCOUNT" is one key,
// under the service "keyturn". A call waits for an unlock prompt no longer than
// KEYTURN_BACKEND_TIMEOUT, and a locked keychain gives the code "backend-sealed".
//
// Runs that store a key take turns, by locking an empty folder in the user's cache.
package keychain

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"

	"github.com/zalando/go-keyring"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/storedkey"
)

const (
	scheme     = "keychain"
	service    = "keyturn"
	maxAccount = 200
)

// These reach the keychain. Tests replace them.
var (
	keyringGet = keyring.Get
	keyringSet = keyring.Set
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
			"a key in the keychain is keychain:ACCOUNT, in ASCII without spaces").
			WithHint("write keychain for a new key, or keychain:NAME to attach one")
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
	var sent atomic.Bool
	stored, err := backendenv.Within(ctx, func(ctx context.Context) (string, error) {
		return setIfAbsent(ctx, account, string(secret), &sent)
	})
	if err != nil {
		return "", storeFailed(err, runtime.GOOS, location, sent.Load())
	}
	if stored != string(secret) {
		return "", fault.New(fault.Signing, "key-exists", "the keychain already has a key at %s", location).
			WithHint("choose another name, or adopt that key: keyturn keys attach %s", text.ShellWord(location))
	}
	return location, nil
}

// setIfAbsent stores a secret unless the account has one, and returns what the
// account then holds. A keychain overwrites silently, so it looks before and after.
// sent is true for as long as the keychain may have the secret.
func setIfAbsent(ctx context.Context, account, secret string, sent *atomic.Bool) (string, error) {
	unlock := lockAgainstOtherWriters(ctx)
	defer unlock()
	existing, err := keyringGet(service, account)
	if ctx.Err() != nil { // the caller gave up during a prompt, and would never learn of the key
		return "", ctx.Err()
	}
	if !errors.Is(err, keyring.ErrNotFound) {
		return existing, err
	}
	sent.Store(true)
	if err := keyringSet(service, account, secret); err != nil {
		sent.Store(false)
		return "", err
	}
	stored, err := keyringGet(service, account)
	if errors.Is(err, keyring.ErrNotFound) {
		sent.Store(false)
		return "", errNotKept
	}
	return stored, err
}

// lockAgainstOtherWriters keeps two runs from both finding an account free, for the second
// would overwrite a key that the first has reported as stored. A user without a cache folder
// goes without the lock.
func lockAgainstOtherWriters(ctx context.Context) (unlock func()) {
	none := func() {}
	cache, err := os.UserCacheDir()
	if err != nil {
		return none
	}
	dir := filepath.Join(cache, "keyturn", "keychain-lock")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return none
	}
	unlock, err = fsx.LockDir(ctx, dir)
	if err != nil { // if ctx has ended, the caller stores nothing
		return none
	}
	return unlock
}

// read returns the key that a URI names.
func read(ctx context.Context, uri string) (location string, k *key.PrivateKey, err error) {
	account, err := accountOf(uri, "")
	if err != nil {
		return "", nil, err
	}
	location = scheme + ":" + account
	secret, err := backendenv.Within(ctx, func(context.Context) (string, error) {
		return keyringGet(service, account)
	})
	if err != nil {
		return "", nil, explain(err, runtime.GOOS, "read", location)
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
