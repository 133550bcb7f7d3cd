package artifactcmd

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
)

func (a *Group) ArtifactCommand() *cobra.Command {
	return app.Parent(&cobra.Command{
		Use:     "artifact",
		Short:   "Sign and verify JSON artifacts and runtime packs (Kristal v3)",
		Example: "  keyturn artifact sign exchange.json --key publisher\n  keyturn artifact verify exchange.json --trust trust.jwks",
	}, a.artifactSignCommand(), a.artifactVerifyCommand())
}
