// Package artifactcmd holds the artifact commands.
package artifactcmd

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
)

// A Group is this package's commands, within one run of the program.
type Group struct{ *app.App }

// New returns the commands for a run.
func New(a *app.App) *Group { return &Group{App: a} }

// ArtifactCommand returns "keyturn artifact" with its subcommands.
func (a *Group) ArtifactCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "artifact",
		Short: "Sign and verify JSON artifacts and runtime packs (Kristal v3)",
		Example: "  keyturn artifact sign exchange.json --key publisher\n" +
			"  keyturn artifact verify exchange.json --trust trust.jwks",
	}
	return app.Parent(cmd, a.signCommand(), a.verifyCommand())
}
