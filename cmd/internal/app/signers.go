package app

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// This file finds the user's keys.

// AddKeyFlag adds --key, for a command that signs with one key.
func AddKeyFlag(cmd *cobra.Command, ref *string) {
	cmd.Flags().StringVarP(ref, "key", "k", "", "sign with `KEY`, an id or a local name")
}

// AddKeysFlag adds --key, for a command that can sign with several.
func AddKeysFlag(cmd *cobra.Command, refs *[]string) {
	cmd.Flags().StringArrayVarP(refs, "key", "k", nil, "sign with `KEY`, an id or a local name; may be repeated")
}

// LocalKey finds a key of the user's by its name or id, or by the id that the
// policy, if there is one, gives it.
func (a *App) LocalKey(policy *trust.Policy, ref string) (keystore.Entry, error) {
	store, err := a.Keystore()
	if err != nil {
		return keystore.Entry{}, err
	}
	entry, err := store.Find(ref)
	if errors.Is(err, keystore.ErrNotFound) {
		err = mishap.ExplainArgument(err, ref, "the name of one of your keys")
	}
	if policy == nil || !errors.Is(err, keystore.ErrNotFound) {
		return entry, err
	}
	k, registered := policy.Key(ref)
	if !registered {
		return entry, err
	}
	entry, err = store.Find(k.Fingerprint)
	if errors.Is(err, keystore.ErrNotFound) {
		return entry, fault.New(fault.Signing, "key-not-held",
			"key %s (%s) is in the catalog, but not in your keystore", k.ID, k.Role).
			WithHint("its holder must run this; if that is you, adopt it with keyturn keys attach URI " +
				"or keyturn keys import FILE; your own keys are shown by: keyturn keys list")
	}
	return entry, err
}

// HeldKeys returns the user's keys by fingerprint. Beside an error, it returns those
// that could be read.
func (a *App) HeldKeys() (map[string]keystore.Entry, error) {
	store, err := a.Keystore()
	if err != nil {
		return nil, err
	}
	entries, err := store.List()
	held := map[string]keystore.Entry{}
	for _, entry := range entries {
		held[entry.Public.Fingerprint().String()] = entry
	}
	return held, err
}

// KeysUnread is the warning of a command that goes on without some or all of the user's keys.
func KeysUnread(err error) *fault.Error {
	e := fault.From(err, fault.Signing, "unreadable")
	return fault.New(e.Kind, e.Code, "your own keys may not be recognised: %s", e.Message).
		At(e.Path, e.Line).WithHint("%s", e.Hint)
}

// SigningKey finds one of the user's keys: the one named, else the default_key.
func (a *App) SigningKey(ref string) (keystore.Entry, error) {
	ref = cmp.Or(ref, a.Settings.DefaultKey)
	if ref == "" {
		return keystore.Entry{}, core.Usage("name the key to sign with: --key KEY").
			WithHint("your keys are shown by: keyturn keys list")
	}
	return a.LocalKey(nil, ref)
}

// Signer unlocks the key that [App.SigningKey] finds.
func (a *App) Signer(ctx context.Context, ref string) (key.Signer, error) {
	entry, err := a.SigningKey(ref)
	if err != nil {
		return nil, err
	}
	return a.Store.Signer(ctx, entry)
}

// LockedSigners returns signers that unlock their keys only when they are used.
func (a *App) LockedSigners(entries ...keystore.Entry) []key.Signer {
	signers := make([]key.Signer, len(entries))
	for i, entry := range entries {
		signers[i] = lockedSigner{store: a.Store, entry: entry, beforeSigning: a.rememberCatalogOnce}
	}
	return signers
}

// A lockedSigner has each optional method that package maintain looks for.
type lockedSigner struct {
	store         *keystore.Store
	entry         keystore.Entry
	beforeSigning func()
}

func (s lockedSigner) Public() *key.PublicKey  { return s.entry.Public }
func (s lockedSigner) Name() string            { return s.entry.Name }
func (s lockedSigner) ConformingCustody() bool { return s.entry.Custody.Conforming }

func (s lockedSigner) Unlock(ctx context.Context) error {
	_, err := s.store.Signer(ctx, s.entry)
	return err
}

func (s lockedSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	signer, err := s.store.Signer(ctx, s.entry) // the store unlocks each key once
	if err != nil {
		return nil, err
	}
	s.beforeSigning()
	return signer.Sign(ctx, message)
}
