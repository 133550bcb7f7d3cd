package identitycmd

import (
	"bytes"
	"context"
	"os"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

const maxPassphraseFileSize = 64 << 10

// dmpFlags say that keys come from a DMP passphrase, and how.
type dmpFlags struct {
	chosen            bool
	salt              string
	configHome        string
	newPassphraseFile string
}

func (f *dmpFlags) add(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.chosen, "dmp", false,
		"derive the key from a DMP passphrase: DMP_PASSPHRASE, the config's passphrase_file, or a prompt")
	cmd.Flags().StringVar(&f.salt, "salt", "", "the passphrase's salt in `HEX` (default: kdf_salt in DMP's config)")
	f.addConfigHome(cmd)
}

func (f *dmpFlags) addConfigHome(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.configHome, "config-home", "",
		"the `DIR` of DMP's config.yaml (default: DMP_CONFIG_HOME or "+text.InHome(".dmp")+")")
}

func (f *dmpFlags) addNewPassphrase(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.newPassphraseFile, "new-passphrase-file", "",
		"derive the new key from the DMP passphrase in `FILE` (or set DMP_NEW_PASSPHRASE)")
}

// asked reports whether any flag or variable brings passphrases into play.
func (f *dmpFlags) asked() bool {
	return f.chosen || f.salt != "" || f.configHome != "" || f.hasNewPassphrase() ||
		os.Getenv("DMP_PASSPHRASE") != "" || os.Getenv("DMP_CONFIG_HOME") != ""
}

func (f *dmpFlags) hasNewPassphrase() bool {
	return f.newPassphraseFile != "" || os.Getenv("DMP_NEW_PASSPHRASE") != ""
}

// A passphraseSource is [editor.currentPassphrase] or [editor.newPassphrase].
type passphraseSource func() ([]byte, error)

func (e *editor) currentPassphrase() ([]byte, error) {
	return readOnce(&e.cachedPassphrase, e.readCurrentPassphrase)
}

func (e *editor) newPassphrase() ([]byte, error) {
	return readOnce(&e.cachedNewPassphrase, e.readNewPassphrase)
}

func readOnce(cache *[]byte, read passphraseSource) ([]byte, error) {
	if *cache != nil {
		return *cache, nil
	}
	passphrase, err := read()
	if err != nil {
		return nil, err
	}
	*cache = append([]byte{}, passphrase...) // not nil, even if it is empty
	return passphrase, nil
}

func (e *editor) readCurrentPassphrase() ([]byte, error) {
	if passphrase := os.Getenv("DMP_PASSPHRASE"); passphrase != "" {
		return []byte(passphrase), nil
	}
	if path := e.config.passphraseFile(); path != "" {
		return readPassphraseFile(path)
	}
	return e.AskSecret("DMP passphrase of "+e.id.Subject().String(), false,
		"set DMP_PASSPHRASE, or passphrase_file in DMP's config")
}

func (e *editor) readNewPassphrase() ([]byte, error) {
	if e.dmp.newPassphraseFile != "" {
		return readPassphraseFile(e.dmp.newPassphraseFile)
	}
	if passphrase := os.Getenv("DMP_NEW_PASSPHRASE"); passphrase != "" {
		return []byte(passphrase), nil
	}
	return e.AskSecret("New DMP passphrase of "+e.id.Subject().String(), true,
		"give --new-passphrase-file FILE, set DMP_NEW_PASSPHRASE")
}

// readPassphraseFile reads a passphrase as DMP does. It is the whole file, less the white
// space and the four ASCII separators at either end.
func readPassphraseFile(path string) ([]byte, error) {
	data, _, err := text.ReadFile(path, maxPassphraseFileSize)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-passphrase-file").WithKind(fault.Usage)
	}
	return trimPassphrase(data), nil
}

func trimPassphrase(data []byte) []byte {
	return bytes.TrimFunc(data, func(r rune) bool { return unicode.IsSpace(r) || r >= 0x1c && r <= 0x1f })
}

// deriveKeys returns a passphrase's keys, and records the salt for later runs.
func (e *editor) deriveKeys(passphrase []byte) (identity.Keys, error) {
	salt, err := e.chooseSalt()
	if err != nil {
		return identity.Keys{}, err
	}
	if e.id.Settings.Derivation == nil {
		e.id.Settings.Derivation = &owner.Derivation{Salt: salt}
	}
	if e.config != nil {
		e.id.Settings.Derivation.ConfigHome = e.config.home
	}
	if keys, found := e.derivedKeys[string(passphrase)]; found {
		return keys, nil
	}
	keys, err := identity.FromPassphrase(passphrase, salt)
	if err != nil {
		return identity.Keys{}, err
	}
	e.derivedKeys[string(passphrase)] = keys
	return keys, nil
}

// chooseSalt returns the salt that the identity has used so far, or else that of --salt
// or of DMP's config. Nil stands for DMP's built-in salt.
func (e *editor) chooseSalt() ([]byte, error) {
	saved := e.id.Settings.Derivation
	if e.dmp.salt != "" {
		salt, err := text.ParseHex(e.dmp.salt)
		differs := saved != nil && !bytes.Equal(salt, saved.Salt)
		if err != nil || len(salt) == 0 || differs {
			return nil, core.Usage("--salt is not hex, or not the salt that this identity has used so far")
		}
		return salt, nil
	}
	if saved != nil {
		return saved.Salt, nil
	}
	if e.config != nil {
		return e.config.salt()
	}
	return nil, nil
}

// deriveFirstKeys returns the keys of the current passphrase, where no saved key can
// show that it is the right one.
func (e *editor) deriveFirstKeys(ctx context.Context) (heldKeys, error) {
	keys, verified, err := e.deriveVerifiedKeys()
	if err != nil || verified {
		return heldKeys{Keys: keys}, err
	}
	keys, err = e.deriveNewKeys(e.currentPassphrase)
	if err != nil {
		return heldKeys{}, err
	}
	expected, err := e.config.verifyKey(e.id.Subject())
	if err != nil {
		return heldKeys{}, err
	}
	if expected == nil || e.id.Key() != nil {
		return heldKeys{Keys: keys}, nil
	}
	// A rotation that did not switch the config leaves verify_pubkey at an earlier key.
	if err := e.catchUp(ctx, owner.CatchUpOptions{From: expected, To: keys.Signer}); err != nil {
		return heldKeys{}, e.config.wrongPassphrase(keys.Signer.Public())
	}
	return heldKeys{Keys: keys}, nil
}

// deriveVerifiedKeys returns the keys of the current passphrase, if they are those that
// the config's verify_pubkey names.
func (e *editor) deriveVerifiedKeys() (keys identity.Keys, verified bool, err error) {
	expected, err := e.config.verifyKey(e.id.Subject())
	if err != nil || expected == nil {
		return identity.Keys{}, false, err
	}
	return e.deriveKnownKeys(e.currentPassphrase, expected)
}

// deriveNewKeys derives keys that are new to this machine. DMP takes a passphrase byte
// for byte, so it warns of one that the same words would not give when typed.
func (e *editor) deriveNewKeys(source passphraseSource) (identity.Keys, error) {
	passphrase, err := source()
	if err != nil {
		return identity.Keys{}, err
	}
	if secret.Normal(string(passphrase)) != string(passphrase) {
		e.Warn(fault.New(fault.Usage, "passphrase-form",
			"the passphrase has a line end, a byte-order mark or decomposed accents, "+
				"and DMP makes those part of the key").
			WithHint("DMP's own client will need these very bytes"))
	}
	return e.deriveKeys(passphrase)
}

// deriveKnownKeys looks for a spelling of the passphrase that gives the wanted key. It
// tries the exact bytes first.
func (e *editor) deriveKnownKeys(source passphraseSource, wanted *key.PublicKey) (identity.Keys, bool, error) {
	passphrase, err := source()
	if err != nil {
		return identity.Keys{}, false, err
	}
	spellings := []string{string(passphrase)}
	for _, spelling := range secret.Spellings(string(passphrase)) {
		if spelling != string(passphrase) {
			spellings = append(spellings, spelling)
		}
	}
	for _, spelling := range spellings {
		keys, err := e.deriveKeys([]byte(spelling))
		if err != nil {
			return identity.Keys{}, false, err
		}
		if keys.Signer.Public().Equal(wanted) {
			return keys, true, nil
		}
	}
	return identity.Keys{}, false, nil
}

// passphraseGives reports whether a passphrase gives a key. It drops any error, which
// comes again when the key is needed.
func (e *editor) passphraseGives(source passphraseSource, wanted *key.PublicKey) bool {
	_, found, _ := e.deriveKnownKeys(source, wanted)
	return found
}
