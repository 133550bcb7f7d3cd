package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
)

const newPassphraseFlag = "new-passphrase-file"

type passwdResult struct {
	Key     string   `json:"key"`
	Name    string   `json:"name"`
	Changed []string `json:"changed"` // the files that have the new passphrase
}

func (a *Group) passwdCommand() *cobra.Command {
	var newFile string
	cmd := &cobra.Command{
		Use:   "passwd KEY",
		Short: "Change a key's passphrase",
		Long: `Passwd locks a key with another passphrase, and with it the store of a custodian whose root it is.
On a terminal it asks for both passphrases. If it is cut off, run the same command again.`,
		Example: "  keyturn keys passwd release\n" +
			"  keyturn keys passwd release --passphrase-file old.txt --new-passphrase-file new.txt",
		Args: cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *passwdResult) error {
			return a.passwd(ctx, args[0], newFile, out)
		}),
	}
	cmd.Flags().StringVar(&newFile, newPassphraseFlag, "", "read the new passphrase from `FILE`")
	return cmd
}

func (a *Group) passwd(ctx context.Context, ref, newFile string, out *passwdResult) error {
	entry, err := a.exactKey(ref, "passwd")
	if err != nil {
		return err
	}
	out.Key = entry.Public.ID()
	out.Name = entry.Name
	ask := a.OtherPassphrase(newFile, newPassphraseFlag, "New passphrase for key "+entry.Name)
	next := func(ctx context.Context, name string, create bool) ([]byte, error) {
		if !create && newFile == "" { // on a terminal, a wrong passphrase ends the run
			return nil, nil
		}
		return ask(ctx, name, create)
	}
	change, err := a.Store.ChangePassphrase(ctx, entry, next)
	out.Changed = change.Changed
	if err != nil {
		return err
	}
	a.Say("Changed the passphrase of %s, in:", entry.Name)
	for _, path := range change.Changed {
		a.Say("  %s", path)
	}
	for _, path := range change.Kept {
		a.Alert(fault.New(fault.Signing, "wrong-passphrase", "the custodian's store has another passphrase, and keeps it").
			At(path, 0).WithHint("to change it too, run this again with that passphrase as the old one"))
	}
	a.Note("Your other keys keep their passphrases, and backups and copies of this key still open with theirs.")
	a.Note("If the old passphrase has leaked, rotate the key too.")
	return nil
}
