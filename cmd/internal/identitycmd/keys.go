package identitycmd

import (
	"cmp"
	"context"
	"errors"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// heldKeys are an identity's keys, from the keystore or from a passphrase.
type heldKeys struct {
	identity.Keys
	entry keystore.Entry // zero for keys from a passphrase
}

func (k heldKeys) inKeystore() bool {
	return k.entry.Public != nil
}

// keysNamed returns the keys that a flag names, or with an empty ref the current ones.
// Without a saved identity, the current keys can only come from a passphrase.
func (e *editor) keysNamed(ctx context.Context, ref string) (heldKeys, error) {
	if public, err := identity.ParseKey(ref); err == nil && e.id.Knows(public) {
		return e.keysOf(ctx, public)
	}
	switch {
	case ref != "":
		entry, err := e.LocalKey(nil, ref)
		if err != nil {
			return heldKeys{}, err
		}
		return e.unlock(ctx, entry)
	case e.id.Key() != nil:
		return e.currentKeys(ctx)
	case e.dmp.asked():
		return e.deriveFirstKeys(ctx)
	}
	return heldKeys{}, e.id.CheckExists()
}

// keysOf finds a key's private half: in the keystore, or from either passphrase.
func (e *editor) keysOf(ctx context.Context, public *key.PublicKey) (heldKeys, error) {
	entry, err := e.LocalKey(nil, public.Fingerprint().String())
	if errors.Is(err, keystore.ErrNotFound) {
		return e.keysFromPassphrases(public)
	}
	if err != nil {
		return heldKeys{}, err
	}
	return e.unlock(ctx, entry)
}

// keysFromPassphrases derives a key that the keystore lacks.
func (e *editor) keysFromPassphrases(public *key.PublicKey) (heldKeys, error) {
	const missing = "the key %s of %s is not in your keystore"
	if e.id.Settings.Derivation == nil && !e.dmp.asked() {
		return heldKeys{}, fault.New(fault.Signing, "key-not-held", missing, identity.FormatKey(public), e.id.Subject()).
			WithHint("if it is lost, publish the revocation that you signed in advance: %s",
				e.command("revoke", "--from", "FILE"))
	}
	sources := []passphraseSource{e.currentPassphrase}
	if e.dmp.hasNewPassphrase() {
		sources = []passphraseSource{e.newPassphrase, e.currentPassphrase}
	}
	for _, source := range sources {
		keys, found, err := e.deriveKnownKeys(source, public)
		if err != nil {
			return heldKeys{}, err
		}
		if found {
			return heldKeys{Keys: keys}, nil
		}
	}
	return heldKeys{}, fault.New(fault.Signing, "wrong-passphrase",
		missing+", and no passphrase given derives it", identity.FormatKey(public), e.id.Subject()).
		WithHint("check DMP_PASSPHRASE, which overrides the config's file; " +
			"a second passphrase goes in DMP_NEW_PASSPHRASE")
}

// makeKeys makes the key to follow old, or a first one. A rerun finds the same key again.
func (e *editor) makeKeys(ctx context.Context, old keystore.Entry, backend string) (heldKeys, error) {
	store, err := e.Keystore()
	if err != nil {
		return heldKeys{}, err
	}
	var entry keystore.Entry
	if old.Public != nil && backend == "" {
		entry, err = store.Successor(ctx, old, e.id.NextKeyName(), "")
	} else {
		entry, err = store.Ensure(ctx, e.id.NextKeyName(), key.Ed25519, cmp.Or(backend, e.Settings.DefaultBackend))
	}
	if err != nil {
		return heldKeys{}, err
	}
	return e.unlock(ctx, entry)
}

func (e *editor) unlock(ctx context.Context, entry keystore.Entry) (heldKeys, error) {
	if algorithm := entry.Public.Algorithm(); algorithm != key.Ed25519 {
		return heldKeys{}, fault.New(fault.Usage, "unsupported-key",
			"%s is %s, and DNS records are signed with Ed25519 alone", entry.Name, algorithm).
			WithHint("make one with: keyturn keys new --algorithm ed25519")
	}
	signer, err := e.Store.Signer(ctx, entry)
	if err != nil {
		return heldKeys{}, err
	}
	keys, err := identity.FromSigner(signer)
	if err != nil {
		return heldKeys{}, err
	}
	return heldKeys{Keys: keys, entry: entry}, nil
}

// mayBeMistyped reports whether keys came from a passphrase and match no saved key.
// Only the zone can then show that they are the right ones.
func (e *editor) mayBeMistyped(keys heldKeys) bool {
	return keys.Signer != nil && !keys.inKeystore() && !e.id.Knows(keys.Signer.Public())
}

// warnIfUncheckable warns of keys that may be mistyped, if there is no zone to ask.
func (e *editor) warnIfUncheckable(keys heldKeys) {
	if !e.mayBeMistyped(keys) || e.id.Resolver != nil || e.configExpects(keys.Signer.Public()) {
		return
	}
	e.Warn(fault.New(fault.Usage, "key-unchecked",
		"the passphrase gives the key %s, and a mistyped one would give another",
		identity.FormatKey(keys.Signer.Public())).
		WithHint("compare it with the key that your contacts have pinned"))
}
