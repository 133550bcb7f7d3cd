package cli

import (
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/internal/core"
)

// verdictCommands are those whose exit code 0 tells a script that something is valid.
var verdictCommands = []string{"keyturn verify", "keyturn artifact verify", "keyturn chain verify", "keyturn chain check"}

// checkHelpStandsAlone fails a run that printed its help in place of a verdict. A shell's
// pattern brings that about if one of the files is named --help.
func checkHelpStandsAlone(cmd *cobra.Command) error {
	if !hasSomethingToVerify(cmd) || !slices.Contains(verdictCommands, cmd.CommandPath()) {
		return nil
	}
	return core.Usage("nothing was verified, since --help was given").
		WithHint("give --help alone; a file whose name begins with a dash is written ./NAME")
}

// hasSomethingToVerify reports whether a command was given an argument or a flag of its own.
// Flags that every command takes, such as --json, may come from an alias.
func hasSomethingToVerify(cmd *cobra.Command) bool {
	given := cmd.Flags().NArg() > 0
	cmd.Flags().Visit(func(f *pflag.Flag) {
		given = given || f.Name != "help" && cmd.InheritedFlags().Lookup(f.Name) == nil
	})
	return given
}
