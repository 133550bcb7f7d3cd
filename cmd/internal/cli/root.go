// Package cli puts the groups of commands together as the keyturn program. Its tests
// run that program as a user would.
package cli

import (
	"bufio"
	"context"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/artifactcmd"
	"github.com/keyturn/keyturn/cmd/internal/chaincmd"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/filecmd"
	"github.com/keyturn/keyturn/cmd/internal/flagcheck"
	"github.com/keyturn/keyturn/cmd/internal/gitcmd"
	"github.com/keyturn/keyturn/cmd/internal/identitycmd"
	"github.com/keyturn/keyturn/cmd/internal/impactcmd"
	"github.com/keyturn/keyturn/cmd/internal/keycmd"
	"github.com/keyturn/keyturn/cmd/internal/pincmd"
	"github.com/keyturn/keyturn/cmd/internal/requestcmd"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

type program struct{ *app.App }

// Main runs the command with the process's arguments and returns its exit code.
func Main(opts app.Options) int {
	a := program{&app.App{Opts: opts}}
	a.Stdout = bufio.NewWriterSize(os.Stdout, 64<<10)
	args := os.Args[1:]
	if app.CalledByGit(args) {
		return a.Finish("git", gitcmd.New(a.App).GitProgram(context.Background(), args))
	}
	root := a.rootCommand(args...)
	root.SetArgs(args)
	cmd, err := root.ExecuteC()
	if err != nil && !a.Started { // cobra's own: the flags may not have been read
		a.JSON = a.JSON || core.AsksForJSON(args)
		err = explainUsage(cmd, err)
	}
	if err == nil && !a.Started { // help and completions
		err = checkHelpStandsAlone(cmd)
		if err == nil {
			return 0
		}
	}
	return a.Finish(strings.TrimPrefix(cmd.CommandPath(), "keyturn "), err)
}

// Commands returns the whole tree of commands, from which the manual pages are made.
func Commands() *cobra.Command { return program{new(app.App)}.rootCommand() }

// explainUsage rewords an error of cobra's, and says where to find help.
func explainUsage(cmd *cobra.Command, err error) error {
	e := fault.From(err, fault.Usage, "usage")
	if e.Code != "usage" || e.Hint != "" {
		return err
	}
	e.Message = strings.Replace(e.Message, "\n\nDid you mean this?", "; did you mean:", 1)
	e.Message = strings.Join(strings.Fields(e.Message), " ")
	if strings.Contains(e.Message, " arg(s)") {
		e.Message = "wrong number of arguments; the form is: " + strings.TrimSuffix(cmd.UseLine(), " [flags]")
	}
	return e.WithHint("see: %s --help", cmd.CommandPath())
}

// commands returns what builds each top-level command, by name.
func (a program) commands() map[string]func() *cobra.Command {
	files := filecmd.New(a.App)
	keys := keycmd.New(a.App)
	requests := requestcmd.New(a.App)
	return map[string]func() *cobra.Command{
		"sign":         files.SignCommand,
		"verify":       files.VerifyCommand,
		"validate":     files.ValidateCommand,
		"canonicalize": files.CanonicalizeCommand,
		"publish":      files.PublishCommand,
		"init":         keys.InitCommand,
		"status":       keys.StatusCommand,
		"keys":         keys.KeysCommand,
		"rules":        keys.RulesCommand,
		"seal":         keys.SealCommand,
		"withdraw":     keys.WithdrawCommand,
		"impact":       impactcmd.New(a.App).ImpactCommand,
		"artifact":     artifactcmd.New(a.App).ArtifactCommand,
		"chain":        chaincmd.New(a.App).ChainCommand,
		"identity":     identitycmd.New(a.App).IdentityCommand,
		"pins":         pincmd.New(a.App).PinsCommand,
		"trust":        trustcmd.New(a.App).TrustCommand,
		"custodian":    requests.CustodianCommand,
		"proxy":        requests.ProxyCommand,
		"request":      requests.RequestCommand,
		"version":      a.versionCommand,
	}
}

// rootCommand builds the tree of commands: only the branch that the arguments
// start with, if they start with one, since the rest would slow every start.
func (a program) rootCommand(args ...string) *cobra.Command {
	var format string
	root := &cobra.Command{
		Use:   "keyturn",
		Short: "Signatures that outlive their keys",
		Long: `keyturn signs files, catalogs, ledgers, JSON artifacts and HTTP requests, verifies them offline,
and handles what comes later: rotation, revocation, and finding what a leaked key signed.

Exit codes: 0 success, 1 malformed input, 2 signing or backend failure, 3 network,
4 usage or configuration, 5 verification failed.`,
		Example:       "  keyturn init\n  keyturn sign app.tar.gz\n  keyturn verify app.tar.gz",
		Version:       core.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, positional []string) error {
			if err := a.ChooseFormat(format, cmd.Flags().Changed("json")); err != nil {
				return err
			}
			if err := app.CheckArguments(cmd, positional); err != nil {
				return err
			}
			warnings, err := flagcheck.Check(cmd.Flags(), args)
			if err != nil {
				return err
			}
			a.Warn(warnings...)
			if core.ShellLeavesPatterns {
				if err := runWithPatternsExpanded(cmd, positional); err != nil {
					return err
				}
			}
			if noMemory, _ := cmd.Flags().GetBool(core.NoMemoryFlag); noMemory && a.ConfigFlag == "" {
				return nil // the settings lie in the home
			}
			return a.ReadSettings()
		},
	}
	root.SetVersionTemplate("keyturn {{.Version}}\n")
	flags := root.PersistentFlags()
	flags.BoolVar(&a.JSON, "json", false, "print one JSON object on stdout")
	flags.StringVar(&format, "output", "", "`FORMAT` of the result: text or json")
	flags.BoolVarP(&a.Quiet, "quiet", "q", false, "print errors only")
	flags.CountVarP(&a.Verbose, "verbose", "v", "show every signature; twice, digests too")
	flags.StringVar(&a.CatalogFlag, "catalog", "", "the catalog's `DIR`, instead of searching upward for ATOMS.yml")
	flags.StringVar(&a.ConfigFlag, "config", "",
		"settings `FILE` (default config.toml in KEYTURN_HOME or "+text.InHome(".atoms")+")")
	flags.StringVar(&a.PassphraseFile, "passphrase-file", "", "read the key's passphrase from `FILE`")
	commands := a.commands()
	for name, build := range commands {
		if len(args) == 0 || commands[args[0]] == nil || name == args[0] {
			root.AddCommand(build())
		}
	}
	return root
}
