package keycmd

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/openssh"
	"github.com/keyturn/keyturn/ledger/aevum"
	"github.com/keyturn/keyturn/trust"
)

// This file reads the kinds of file that keys import takes.

const sourcePassphraseFlag = "from-passphrase-file"

func addSourcePassphraseFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, sourcePassphraseFlag, "",
		"read the passphrase of the backup or SSH key from `FILE` (default: as for your own keys)")
}

// A keySource is a private key, and what kind of file it came from.
type keySource struct {
	private *key.PrivateKey
	backup  *keystore.Backup
	isSSH   bool
}

func (a *Group) readKeySource(ctx context.Context, path, passphraseFile string) (keySource, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		private, err := aevum.ReadKeyDir(path)
		return keySource{private: private}, err
	}
	source, err := core.ParseFile(path, maxPEM, func(data []byte) (keySource, error) {
		return a.parseKeySource(ctx, path, data, passphraseFile)
	})
	if err == nil {
		return source, nil
	}
	failure := fault.From(err, fault.Malformed, "bad-key")
	switch {
	case slices.Contains([]string{"ed25519.key", "mldsa65.sk", "mldsa65.pk"}, filepath.Base(path)):
		return source, failure.WithHint("for Aevum's raw key files, name their folder: keyturn keys import %s NAME",
			text.ShellPath(filepath.Dir(path)))
	case failure.Code == "wrong-passphrase":
		return source, failure.WithHint("give the passphrase of that file, with --%s FILE", sourcePassphraseFlag)
	}
	return source, err
}

func (a *Group) parseKeySource(ctx context.Context, path string, data []byte, passphraseFile string) (keySource, error) {
	if !isAgeFile(data) && !openssh.IsPrivateKey(data) {
		private, err := key.ParsePrivatePEM(data)
		return keySource{private: private}, err
	}
	store, err := a.Keystore()
	if err != nil {
		return keySource{}, err
	}
	passphrase := a.Passphrase
	if passphraseFile != "" || !a.PassphraseIsGiven() {
		passphrase = a.OtherPassphrase(passphraseFile, sourcePassphraseFlag, "Passphrase of "+path)
	}
	if isAgeFile(data) {
		backup, err := store.OpenBackup(ctx, path, data, passphrase)
		return keySource{private: backup.Key, backup: &backup}, err
	}
	private, err := openssh.ParsePrivateKey(data, func() ([]byte, error) { return passphrase(ctx, path, false) })
	return keySource{private: private, isSSH: true}, err
}

func isAgeFile(data []byte) bool {
	if bytes.HasPrefix(data, []byte("age-encryption.org/")) {
		return true
	}
	content, _, err := text.Decode(data)
	return err == nil && bytes.HasPrefix(bytes.TrimSpace(content), []byte("-----BEGIN AGE "))
}

func sshKeyForCatalog(path string) error {
	return fault.New(fault.Signing, string(trust.AlgorithmRefused),
		"an SSH key is Ed25519, and a role in a catalog takes an ML-DSA key").At(path, 0).
		WithHint("to sign files, make a key with keyturn keys new --role ROLE; " +
			"for ledgers, artifacts or requests, import this one with --use USE in the place of --role")
}
