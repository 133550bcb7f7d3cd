package identitycmd

import (
	"bytes"
	"encoding/hex"
	"os"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

// switchPassphrase points DMP's own client at the new key, as its own rotation would. It
// changes the config only if the client will then derive that very key. Otherwise the
// client goes on working with the old one, and the user is told what is left to do.
func (e *editor) switchPassphrase(yes bool) error {
	if !e.config.isAbout(e.id.Subject()) {
		return nil
	}
	if err := e.reloadDMPConfig(); err != nil {
		return err
	}
	if _, err := e.LocalKey(nil, e.id.Key().Fingerprint().String()); err == nil {
		e.inform("%s is unchanged, since DMP's client cannot use a key in the keystore.", e.config.path())
		return nil
	}
	if e.warnIfConfigIsAhead() {
		return nil
	}

	path := e.dmp.newPassphraseFile
	canSwitch := yes && isLastingFile(path)
	switch {
	case canSwitch && e.clientDerivesCurrentKey(path):
	case e.clientDerivesCurrentKey(e.config.passphraseFile()):
		// The new passphrase was put into the file that the config names already.
		path = e.config.passphraseFile()
	default:
		if canSwitch && !e.saltChanged() {
			e.Alert(fault.New(fault.Usage, "passphrase-form", "DMP's client would derive another key from this file").
				At(path, 0).
				WithHint("save it as UTF-8 with no byte-order mark, and run this command again"))
		}
		e.explainSwitch()
		return nil
	}
	if err := e.config.switchTo(path, e.id.Key()); err != nil {
		e.explainSwitch()
		return err
	}
	e.inform("%s now reads the passphrase from %s.", e.config.path(), path)
	if os.Getenv("DMP_PASSPHRASE") != "" && !e.passphraseGives(e.currentPassphrase, e.id.Key()) {
		e.Alert(fault.New(fault.Usage, "passphrase-overridden",
			"DMP_PASSPHRASE overrides that file, and still gives the old key").
			WithHint("unset it"))
	}
	return nil
}

// explainSwitch says how to move DMP's client to the current key by hand.
func (e *editor) explainSwitch() {
	e.inform("%s still gives the old key. When your contacts have followed, "+
		"set its passphrase_file to a file with the new passphrase, and any verify_pubkey to %s.",
		e.config.path(), identity.FormatKey(e.id.Key()))
	e.inform("This does both: %s", e.command("rotate", "--new-passphrase-file", "FILE", "--yes"))
	e.inform("Keep kdf_salt, and do not run dnsmesh init --force, which replaces it and so loses the key.")
}

// repairVerifyKey brings verify_pubkey up to date if only passphrase_file was switched,
// which locks DMP's client out.
func (e *editor) repairVerifyKey() error {
	if !e.configHasEarlierKey() {
		return nil
	}
	if err := e.reloadDMPConfig(); err != nil {
		return err
	}
	path := e.config.passphraseFile()
	if !e.configHasEarlierKey() || !e.clientDerivesCurrentKey(path) {
		return nil
	}
	if err := e.config.switchTo(path, e.id.Key()); err != nil {
		return err
	}
	e.inform("verify_pubkey in %s is now the key that its passphrase_file gives.", e.config.path())
	return nil
}

// reloadDMPConfig comes before a write, so that what DMP's client has saved meanwhile is kept.
func (e *editor) reloadDMPConfig() error {
	config, err := readDMPConfig(e.config.home)
	if err != nil {
		return err
	}
	e.config = config
	return nil
}

// clientDerivesCurrentKey reports whether DMP's client would get the current key from a
// passphrase file. It uses the config's salt, and takes the file's bytes as they are.
func (e *editor) clientDerivesCurrentKey(path string) bool {
	if !isLastingFile(path) || e.saltChanged() {
		return false
	}
	data, err := fsx.ReadFile(path, maxPassphraseFileSize)
	if err != nil {
		return false
	}
	keys, err := e.deriveKeys(trimPassphrase(data))
	return err == nil && keys.Signer.Public().Equal(e.id.Key())
}

// isLastingFile reports whether path can be read again, as a pipe cannot.
func isLastingFile(path string) bool {
	return path != "" && !fsx.IsDescriptor(path) && fsx.CheckRegular(path) == nil
}

// configExpects reports whether the config's verify_pubkey is k.
func (e *editor) configExpects(k *key.PublicKey) bool {
	expected, _ := e.config.verifyKey(e.id.Subject())
	return expected != nil && expected.Equal(k)
}

// configHasEarlierKey reports whether verify_pubkey is a key that the identity has left.
func (e *editor) configHasEarlierKey() bool {
	expected, _ := e.config.verifyKey(e.id.Subject())
	return expected != nil && e.id.Knows(expected) && !expected.Equal(e.id.Key())
}

// saltChanged reports whether the subject's config has another salt than the identity's
// keys were derived with, so that DMP's client cannot derive them.
func (e *editor) saltChanged() bool {
	derivation := e.id.Settings.Derivation
	if derivation == nil || !e.config.isAbout(e.id.Subject()) {
		return false
	}
	salt, err := e.config.salt()
	return err != nil || !bytes.Equal(salt, derivation.Salt)
}

func (e *editor) warnIfSaltChanged() {
	if !e.saltChanged() {
		return
	}
	e.Warn(fault.New(fault.Usage, "salt-changed",
		"kdf_salt is not the salt of this identity's keys, as happens after dnsmesh init --force").
		At(e.config.path(), e.config.line("kdf_salt")).
		WithHint("for DMP's client to use the key that your contacts follow, "+
			"set kdf_salt to %q and any verify_pubkey to %s",
			hex.EncodeToString(e.id.Settings.Derivation.Salt), identity.FormatKey(e.id.Key())))
}
