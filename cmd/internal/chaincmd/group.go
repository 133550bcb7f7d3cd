// Package chaincmd holds the chain commands, which work on ledgers.
package chaincmd

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
)

// A Group is this package's commands, within one run of the program.
type Group struct{ *app.App }

// New returns the commands for a run.
func New(a *app.App) *Group { return &Group{App: a} }

// ChainCommand returns "keyturn chain", with its subcommands.
func (a *Group) ChainCommand() *cobra.Command {
	parent := &cobra.Command{
		Use:   "chain",
		Short: "Write, verify and rotate signed audit ledgers",
		Long: `A LEDGER is a JSON Lines file, or a chain in PostgreSQL: postgres://USER@HOST/DB?chain=NAME.
The commands that only read also take an Aevum export.`,
		Example: "  keyturn chain append audit.jsonl --key audit --type deploy --actor ci\n" +
			"  keyturn chain verify audit.jsonl --trust trust.jwks",
	}
	return app.Parent(parent,
		a.appendCommand(),
		a.verifyCommand(),
		a.rotateCommand(),
		a.logCommand(),
		a.exportCommand(),
		a.headCommand(),
		a.sealCommand(),
		a.proveCommand(),
		a.checkCommand(),
	)
}
