package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
)

func (a program) versionCommand() *cobra.Command {
	type result struct {
		Version string `json:"version"`
	}
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  keyturn version",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(_ context.Context, _ []string, out *result) error {
			out.Version = core.Version()
			a.Say("keyturn %s", out.Version)
			return nil
		}),
	}
}
