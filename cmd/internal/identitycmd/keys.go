package identitycmd

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// dmpFlags say that keys come from a DMP passphrase, and how.
type dmpFlags struct {
	chosen                    bool
	salt, configHome, newFile string
}

func (f *dmpFlags) add(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.chosen, "dmp", false, "derive the key from a DMP passphrase: DMP_PASSPHRASE, the config's passphrase_file, or a prompt")
	cmd.Flags().StringVar(&f.salt, "salt", "", "the passphrase's salt in `HEX` (default: kdf_salt in DMP's config)")
	cmd.Flags().StringVar(&f.configHome, "config-home", "", "the `DIR` of DMP's config.yaml (default: DMP_CONFIG_HOME or ~/.dmp)")
}

func (f *dmpFlags) addNew(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.newFile, "new-passphrase-file", "", "derive the new key from the DMP passphrase in `FILE` (or set DMP_NEW_PASSPHRASE)")
}

func (f *dmpFlags) asked() bool {
	return f.chosen || f.salt != "" || f.configHome != "" || f.hasNew() || os.Getenv("DMP_PASSPHRASE") != "" || os.Getenv("DMP_CONFIG_HOME") != ""
}

func (f *dmpFlags) hasNew() bool { return f.newFile != "" || os.Getenv("DMP_NEW_PASSPHRASE") != "" }

// readConfig uses DMP's config only if passphrases are in play, or if it is about
// this very subject, whose identity a new key would then shadow.
func (o *ownIdentity) readConfig() (err error) {
	if home := o.dmp.configHome; o.DMP != nil {
		o.config, err = o.DMP.Config(home)
	} else if o.dmp.asked() {
		o.config, err = identitystore.ReadConfig(home)
	} else if o.Key == nil {
		if config, _ := identitystore.ReadConfig(""); config != nil { // nobody asked for it, so damage is passed over
			if subject, _ := config.Subject(); subject == o.Subject {
				o.config, o.dmp.chosen = config, true
			}
		}
	}
	return err
}

// derive returns a passphrase's keys, and records the salt for later runs.
func (o *ownIdentity) derive(passphrase []byte, err error) (identity.Keys, error) {
	if err != nil {
		return identity.Keys{}, err
	}
	d := cmp.Or(o.DMP, &identitystore.Derivation{})
	if o.dmp.salt != "" {
		salt, err := identitystore.ParseHex(o.dmp.salt)
		if err != nil || len(salt) == 0 || o.DMP != nil && !bytes.Equal(salt, d.Salt) {
			return identity.Keys{}, app.Usage("--salt is not hex, or not the salt that this identity has used so far")
		}
		d.Salt = salt
	} else if o.DMP == nil && o.config != nil {
		if d.Salt, err = o.config.Salt(); err != nil {
			return identity.Keys{}, err
		}
	}
	if o.DMP = d; o.config != nil {
		d.ConfigHome = o.config.Home
	}
	return identity.FromPassphrase(passphrase, d.Salt)
}

// deriveFirst returns the keys of the current passphrase where no saved key can
// show that it is the right one.
func (o *ownIdentity) deriveFirst() (identity.Keys, error) {
	keys, err := o.deriveUnseen(o.currentPassphrase())
	if err != nil || o.Key != nil {
		return keys, err
	}
	return keys, o.config.CheckKey(o.Subject, keys.Signer.Public())
}

// deriveUnseen is derive for a key that is new here. DMP takes a passphrase byte for
// byte, so it warns of one that the same words would not give when typed.
func (o *ownIdentity) deriveUnseen(passphrase []byte, err error) (identity.Keys, error) {
	if err == nil && secret.Normal(string(passphrase)) != string(passphrase) {
		o.Warn(fault.New(fault.Usage, "passphrase-form",
			"the passphrase has a line end, a byte-order mark or decomposed accents, and DMP makes those part of the key").
			WithHint("DMP's own client will need these very bytes"))
	}
	return o.derive(passphrase, err)
}

// deriveKnown looks for a spelling of the passphrase that gives a known key.
func (o *ownIdentity) deriveKnown(passphrase []byte, public *key.PublicKey) (_ identity.Keys, found bool, _ error) {
	keys, err := o.derive(passphrase, nil)
	if err != nil || keys.Signer.Public().Equal(public) {
		return keys, err == nil, err
	}
	for _, spelling := range secret.Spellings(string(passphrase)) {
		if spelling == string(passphrase) {
			continue
		}
		keys, err := o.derive([]byte(spelling), nil)
		if err != nil || keys.Signer.Public().Equal(public) {
			return keys, err == nil, err
		}
	}
	return identity.Keys{}, false, nil
}

// gives reports whether a passphrase gives a key.
func (o *ownIdentity) gives(passphrase func() ([]byte, error), public *key.PublicKey) bool {
	given, err := passphrase()
	if err != nil {
		return false
	}
	_, found, _ := o.deriveKnown(given, public) // an error comes again when the key is needed
	return found
}

func (o *ownIdentity) currentPassphrase() (_ []byte, err error) {
	if o.currentSecret == nil {
		o.currentSecret, err = o.readCurrentPassphrase()
	}
	return o.currentSecret, err
}

func (o *ownIdentity) newPassphrase() (_ []byte, err error) {
	if o.newSecret == nil {
		o.newSecret, err = o.readNewPassphrase()
	}
	return o.newSecret, err
}

func (o *ownIdentity) readCurrentPassphrase() ([]byte, error) {
	if passphrase := os.Getenv("DMP_PASSPHRASE"); passphrase != "" {
		return []byte(passphrase), nil
	}
	if file := o.config.PassphraseFile(); file != "" {
		return identitystore.ReadPassphrase(file)
	}
	return o.AskSecret("DMP passphrase of "+o.Subject.String(), false, "set DMP_PASSPHRASE, or passphrase_file in DMP's config")
}

func (o *ownIdentity) readNewPassphrase() ([]byte, error) {
	if o.dmp.newFile != "" {
		return identitystore.ReadPassphrase(o.dmp.newFile)
	}
	if passphrase := os.Getenv("DMP_NEW_PASSPHRASE"); passphrase != "" {
		return []byte(passphrase), nil
	}
	return o.AskSecret("New DMP passphrase of "+o.Subject.String(), true, "give --new-passphrase-file FILE, set DMP_NEW_PASSPHRASE")
}

// heldKeys are an identity's keys, with the keystore's entry if they have one.
type heldKeys struct {
	identity.Keys
	entry keystore.Entry
}

func (o *ownIdentity) unlock(ctx context.Context, entry keystore.Entry, err error) (heldKeys, error) {
	if err != nil {
		return heldKeys{}, err
	}
	if alg := entry.Public.Algorithm(); alg != key.Ed25519 {
		return heldKeys{}, fault.New(fault.Usage, "unsupported-key", "%s is %s, and DNS records are signed with Ed25519 alone", entry.Name, alg).
			WithHint("make one with: keyturn keys new --algorithm ed25519")
	}
	signer, err := o.Store.Signer(ctx, entry)
	if err != nil {
		return heldKeys{}, err
	}
	keys, err := identity.FromSigner(signer)
	return heldKeys{keys, entry}, err
}

// keysNamed returns the keys that --key names, or else the current ones. Without a
// saved identity those can only come from a passphrase.
func (o *ownIdentity) keysNamed(ctx context.Context, ref string) (heldKeys, error) {
	if public, err := identitystore.ParseKey(ref); err == nil && o.Knows(public) {
		return o.keysOf(ctx, public)
	}
	switch {
	case ref != "":
		entry, err := o.LocalKey(nil, ref)
		return o.unlock(ctx, entry, err)
	case o.Key != nil:
		return o.keysOf(ctx, o.Key)
	case o.dmp.asked():
		keys, err := o.deriveFirst()
		return heldKeys{Keys: keys}, err
	}
	return heldKeys{}, o.mustExist()
}

// keysOf finds a key's private half: in the keystore, or from either passphrase.
func (o *ownIdentity) keysOf(ctx context.Context, public *key.PublicKey) (heldKeys, error) {
	entry, err := o.LocalKey(nil, public.Fingerprint().String())
	if !errors.Is(err, keystore.ErrNotFound) {
		return o.unlock(ctx, entry, err)
	}
	missing := fault.New(fault.Signing, "key-not-held", "the key %s of %s is not in your keystore", identitystore.Hex(public), o.Subject)
	if o.DMP == nil && !o.dmp.asked() {
		return heldKeys{}, missing.WithHint("if it is lost, publish the revocation that you signed in advance: %s",
			o.command("revoke", "--from", "FILE"))
	}
	sources := []func() ([]byte, error){o.currentPassphrase}
	if o.dmp.hasNew() {
		sources = slices.Insert(sources, 0, o.newPassphrase)
	}
	for _, source := range sources {
		passphrase, err := source()
		if err != nil {
			return heldKeys{}, err
		}
		if keys, found, err := o.deriveKnown(passphrase, public); found || err != nil {
			return heldKeys{Keys: keys}, err
		}
	}
	missing.Code, missing.Message = "wrong-passphrase", missing.Message+", and no passphrase given derives it"
	return heldKeys{}, missing.WithHint("check DMP_PASSPHRASE, which overrides the config's file; a second passphrase goes in DMP_NEW_PASSPHRASE")
}

// makeKeys makes the key to follow old, or a first one. A rerun finds it again.
func (o *ownIdentity) makeKeys(ctx context.Context, old keystore.Entry, backend string) (heldKeys, error) {
	store, err := o.Keystore()
	if err != nil {
		return heldKeys{}, err
	}
	if old.Public != nil && backend == "" {
		entry, err := store.Successor(ctx, old, o.NextKeyName(), "")
		return o.unlock(ctx, entry, err)
	}
	entry, err := store.Ensure(ctx, o.NextKeyName(), key.Ed25519, o.BackendURI(backend))
	return o.unlock(ctx, entry, err)
}
