package keycmd

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/key"
)

// KeysCommand returns "keyturn keys" and the commands below it.
func (a *Group) KeysCommand() *cobra.Command {
	keys := &cobra.Command{
		Use:     "keys",
		Short:   "Make, list, register, rotate and revoke keys",
		Example: "  keyturn keys new docs --role editor\n  keyturn keys rotate release --commit",
	}
	return app.Parent(keys,
		a.newCommand(), a.listCommand(), a.exportCommand(), a.importCommand(), a.attachCommand(),
		a.addCommand(), a.completeCommand(), a.approveCommand(), a.renewCommand(), a.rotateCommand(), a.revokeCommand(),
		a.holderCommand(), a.logCommand(),
		a.passwdCommand(), a.backupCommand(), a.restoreCommand(), a.destroyCommand(),
	)
}

// optionalArgument returns args[i], or "" if there is none.
func optionalArgument(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return ""
}

// newKeyFlags are the choices for a key that is about to be made.
type newKeyFlags struct {
	algorithm string
	backend   string
	expires   string
}

func (f *newKeyFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.algorithm, "algorithm", "",
		"the new key's `ALGORITHM`: ml-dsa-65 (the default), ml-dsa-44, ml-dsa-87, ed25519 or ed25519+ml-dsa-65")
	app.AddBackendFlag(cmd, &f.backend)
	addKeyExpiryFlag(cmd, &f.expires)
}

func addKeyExpiryFlag(cmd *cobra.Command, expires *string) {
	cmd.Flags().StringVar(expires, "expires", "", "`WHEN` the key stops counting in the catalog: 90d, 2y, a date, or never")
}

// parse returns the algorithm, or "" if none was given, and the expiry.
func (f *newKeyFlags) parse() (algorithm key.Algorithm, expires time.Time, err error) {
	if f.algorithm != "" {
		algorithm, err = key.ParseAlgorithm(f.algorithm)
		if err != nil {
			return "", time.Time{}, err
		}
	}
	expires, err = core.ParseExpiry("expires", f.expires)
	return algorithm, expires, err
}
