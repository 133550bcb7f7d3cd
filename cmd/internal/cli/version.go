package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
)

// release is the version. A release build sets it with the linker's -X flag.
var release = "0.1.0"

func version() string { return strings.TrimPrefix(release, "v") }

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
			out.Version = version()
			a.Say("keyturn %s", out.Version)
			return nil
		}),
	}
}
