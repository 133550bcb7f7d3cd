package app

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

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
	if policy != nil && errors.Is(err, keystore.ErrNotFound) {
		if k, ok := policy.Key(ref); ok {
			if entry, err = store.Find(k.Fingerprint); errors.Is(err, keystore.ErrNotFound) {
				err = fault.New(fault.Signing, "key-not-held", "key %s (%s) is in the catalog, but not in your keystore", k.ID, k.Role).
					WithHint("its holder must run this; your own keys are shown by: keyturn keys list")
			}
		}
	}
	return entry, err
}

// RegisteredKey finds a catalog's key by its id there, or by a local name.
func (a *App) RegisteredKey(policy *trust.Policy, ref string) (trust.Key, error) {
	if k, ok := policy.Key(ref); ok {
		return k, nil
	}
	if entry, err := a.LocalKey(nil, ref); err == nil {
		ref = entry.Public.Fingerprint().String()
	} else if f, err := key.ParseFingerprint(ref); err == nil {
		ref = f.String()
	}
	if k, ok := policy.Key(ref); ok {
		return k, nil
	}
	return trust.Key{}, fault.New(fault.Signing, string(trust.UnknownKey), "the catalog %s has no key %s", policy.Name(), ref).
		WithHint("its keys are shown by: keyturn status")
}

// HeldKeys returns the user's keys by fingerprint.
func (a *App) HeldKeys() (map[string]keystore.Entry, error) {
	store, err := a.Keystore()
	if err != nil {
		return nil, err
	}
	entries, err := store.List()
	held := map[string]keystore.Entry{}
	for _, e := range entries {
		held[e.Public.Fingerprint().String()] = e
	}
	return held, err
}

// UsableKeys returns the user's keys that count in the catalog, maintainers first.
func (a *App) UsableKeys(c *catalog.Catalog) ([]keystore.Entry, error) {
	policy := c.Policy()
	held, err := a.HeldKeys()
	if err != nil {
		return nil, err
	}
	var maintainers, others []keystore.Entry
	var unusable []string
	var refusal error
	for _, k := range policy.Keys() {
		entry, ok := held[k.Fingerprint]
		switch status := policy.Standing(k, time.Now()); {
		case !ok:
		case status != trust.OK:
			unusable = append(unusable, k.ID+" is "+string(status))
		case checkSigner(c, entry) != nil:
			refusal = checkSigner(c, entry)
		case k.Role == trust.Maintainer:
			maintainers = append(maintainers, entry)
		default:
			others = append(others, entry)
		}
	}
	if usable := append(maintainers, others...); usable != nil {
		return usable, nil
	}
	e := fault.New(fault.Signing, "no-key", "you hold no key that can sign for the catalog %s", policy.Name())
	switch {
	case refusal != nil:
		return nil, refusal
	case unusable != nil:
		e.Message += " (" + unusable[len(unusable)-1] + ")"
		return nil, e.WithHint("replace it with: keyturn keys rotate KEY")
	case len(policy.Keys()) == 0:
		return nil, e.WithHint("it has no keys yet; run: keyturn init")
	}
	return nil, e.WithHint("propose one with: keyturn keys new --role editor; it counts once a maintainer has approved it")
}

// ChooseKeys returns the keys named, else the default_key setting or the key
// that it has been rotated to, else the user's first usable key.
func (a *App) ChooseKeys(c *catalog.Catalog, refs []string) ([]keystore.Entry, error) {
	policy := c.Policy()
	if ref := a.Settings.DefaultKey; len(refs) == 0 && ref != "" {
		if k, err := a.RegisteredKey(policy, ref); err == nil {
			ref = Current(policy, k).ID
		}
		refs = []string{ref}
	}
	var entries []keystore.Entry
	for _, ref := range refs {
		entry, err := a.LocalKey(policy, ref)
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	if entries == nil {
		usable, err := a.UsableKeys(c)
		if err != nil {
			return nil, err
		}
		entries = usable[:1]
	}
	for _, entry := range entries {
		err := checkSigner(c, entry)
		if err == nil {
			continue
		}
		k, _ := policy.Key(entry.Public.Fingerprint().String())
		if next := Current(policy, k); next.ID != k.ID {
			err = fault.From(err, fault.Signing, string(trust.Revoked)).WithHint("it was rotated; use: --key %s", text.ShellWord(next.ID))
		}
		return nil, err
	}
	return entries, nil
}

// checkSigner finds out whether the catalog would take a key, before that is unlocked.
func checkSigner(c *catalog.Catalog, entry keystore.Entry) error {
	if _, err := c.Signer(entry.Public); err != nil {
		return err
	}
	if c.DemandsCustody() && !entry.Custody.Conforming {
		return keybook.FileKeyRefusal(entry.Name)
	}
	return nil
}

// Current follows a key through its rotations.
func Current(policy *trust.Policy, k trust.Key) trust.Key {
	for range policy.Keys() {
		if !k.Revoked {
			break
		}
		if next, ok := policy.Successor(k.ID); ok {
			k = next
		}
	}
	return k
}

// SignersFor unlocks the chosen keys before any work starts, so that a wrong
// passphrase is one error and changes nothing.
func (a *App) SignersFor(ctx context.Context, s *Selection, refs []string) ([]key.Signer, error) {
	c, err := s.One()
	if err != nil || len(s.Items) == 0 {
		return nil, err
	}
	entries, err := a.ChooseKeys(c, refs)
	if err != nil {
		return nil, err
	}
	if err := c.Check(); err != nil { // an expired history stops verifiers, not signers
		a.Warn(fault.From(err, fault.Verification, "history-expired"))
	}
	a.WarnIfStale(c)
	signers := make([]key.Signer, len(entries))
	for i, entry := range entries {
		if signers[i], err = a.Store.Signer(ctx, entry); err != nil {
			return nil, err
		}
	}
	return signers, nil
}

// WarnIfStale tells a signer whose home knows of a later record than the catalog has.
func (a *App) WarnIfStale(c *catalog.Catalog) {
	home, err := settings.Home()
	if err != nil {
		return
	}
	if stale := keybook.StaleHistory(c.Root(), c.History(), home); stale != nil {
		a.Alert(stale)
	}
}

// Keyring lets a change of keys be signed by all the user's keys or, if any are
// named, by just those.
func (a *App) Keyring(policy *trust.Policy, only []string) (keybook.Keyring, error) {
	store, err := a.Keystore()
	if err != nil {
		return nil, err
	}
	var allowed []string
	for _, ref := range only {
		entry, err := a.LocalKey(policy, ref)
		if err != nil {
			return nil, err
		}
		allowed = append(allowed, entry.Public.Fingerprint().String())
	}
	return func(ctx context.Context, k trust.Key) (key.Signer, error) {
		entry, err := store.Find(k.Fingerprint)
		if errors.Is(err, keystore.ErrNotFound) || allowed != nil && !slices.Contains(allowed, k.Fingerprint) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		return store.Signer(ctx, entry)
	}, nil
}

func AddKeyFlag(cmd *cobra.Command, ref *string) {
	cmd.Flags().StringVarP(ref, "key", "k", "", "sign with `KEY`, an id or a local name")
}

// SigningKey finds one of the user's keys: the one named, else the default_key.
func (a *App) SigningKey(ref string) (keystore.Entry, error) {
	if ref = cmp.Or(ref, a.Settings.DefaultKey); ref == "" {
		return keystore.Entry{}, Usage("name the key to sign with: --key KEY").WithHint("your keys are shown by: keyturn keys list")
	}
	return a.LocalKey(nil, ref)
}

// Signer unlocks the key that signingKey finds.
func (a *App) Signer(ctx context.Context, ref string) (key.Signer, error) {
	entry, err := a.SigningKey(ref)
	if err != nil {
		return nil, err
	}
	return a.Store.Signer(ctx, entry)
}

// KeysUnread is the warning of a report that goes on without some or all of the user's keys.
func KeysUnread(err error) *fault.Error {
	e := fault.From(err, fault.Signing, "unreadable")
	return fault.New(e.Kind, e.Code, "your own keys may not be recognised: %s", e.Message).At(e.Path, e.Line).WithHint("%s", e.Hint)
}
