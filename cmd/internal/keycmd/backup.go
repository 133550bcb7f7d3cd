package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/keystore"
)

type backupResult struct {
	Key  string `json:"key"`
	Name string `json:"name"`
	Path string `json:"path"`
}

func (a *Group) backupCommand() *cobra.Command {
	var path, newFile string
	cmd := &cobra.Command{
		Use:   "backup KEY --out FILE",
		Short: "Write a key to one encrypted file",
		Long: `Backup writes a key and its name to a new file, encrypted to a passphrase, and reads it back.
Restore it with keyturn keys import FILE. Without keyturn, age --decrypt FILE opens it.`,
		Example: "  keyturn keys backup release --out release.age",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *backupResult) error {
			return a.backup(ctx, args[0], path, newFile, out)
		}),
	}
	cmd.Flags().StringVar(&path, "out", "", "write the backup to `FILE`, which must not exist")
	cmd.Flags().StringVar(&newFile, newPassphraseFlag, "",
		"read the backup's passphrase from `FILE` (default: the key's, or ask on a terminal)")
	return cmd
}

func (a *Group) backup(ctx context.Context, ref, path, newFile string, out *backupResult) error {
	if path == "" || path == "-" {
		return core.Usage("name the backup's file with --out FILE").
			WithHint("a backup is read back once it is written, so it cannot go to a pipe")
	}
	entry, err := a.exactKey(ref, "backup")
	if err != nil {
		return err
	}
	var passphrase keystore.PassphraseFunc
	if newFile != "" || !a.PassphraseIsGiven() {
		passphrase = a.OtherPassphrase(newFile, newPassphraseFlag, "Passphrase for the backup")
	}
	if err := a.Store.WriteBackup(ctx, entry, path, passphrase); err != nil {
		return err
	}
	*out = backupResult{Key: entry.Public.ID(), Name: entry.Name, Path: path}
	a.Say("Wrote the key %s (%s) to %s, and read it back.", entry.Name, out.Key, path)
	a.Say("Keep it apart from its passphrase. Restore it with: keyturn keys import %s", text.ShellPath(path))
	return nil
}

// exactKey finds the very key that ref names. If the name now signs as another key, it says so,
// since the user may have meant that one. verb is the command that is being run.
func (a *Group) exactKey(ref, verb string) (keystore.Entry, error) {
	entry, err := a.LocalKey(nil, ref)
	if err != nil {
		return entry, err
	}
	a.WarnIfRotated(ref, "keys "+verb)
	return entry, nil
}

// restoreCommand is keys import under the name that someone with a backup looks for.
func (a *Group) restoreCommand() *cobra.Command {
	cmd := a.importCommand()
	cmd.Use = "restore FILE [NAME]"
	cmd.Short = "Bring a key back from its backup"
	cmd.Long = `Restore is keys import by another name. It gives a backup's key its old name on a new machine,
and mends a key file that is lost or damaged, or whose passphrase is forgotten.`
	cmd.Example = "  keyturn keys restore release.age"
	return cmd
}
