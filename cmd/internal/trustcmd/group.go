// Package trustcmd holds the trust commands, and reads trust stores for the other groups.
package trustcmd

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
)

// A Group is this package's commands, within one run of the program.
type Group struct{ *app.App }

// New returns the commands for a run.
func New(a *app.App) *Group { return &Group{App: a} }

// TrustCommand returns "keyturn trust" with its subcommands.
func (a *Group) TrustCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trust",
		Short: "Keep a verifier's list of trusted keys, and sign revocation lists",
		Long:  "A trust store is a JWK Set. Artifacts and ledgers are verified against one with --trust FILE.",
		Example: "  keyturn trust add publisher.jwks --trust trust.jwks --purpose publisher\n" +
			"  keyturn trust list --trust trust.jwks",
	}
	return app.Parent(cmd,
		a.addCommand(), a.listCommand(), a.exportCommand(), a.retireCommand(), a.revokeCommand(), a.renewCommand(),
	)
}
