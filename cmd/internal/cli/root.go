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
	"github.com/keyturn/keyturn/cmd/internal/filecmd"
	"github.com/keyturn/keyturn/cmd/internal/gitcmd"
	"github.com/keyturn/keyturn/cmd/internal/identitycmd"
	"github.com/keyturn/keyturn/cmd/internal/impactcmd"
	"github.com/keyturn/keyturn/cmd/internal/keycmd"
	"github.com/keyturn/keyturn/cmd/internal/requestcmd"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
)

type program struct{ *app.App }

// Main runs the command with the process's arguments and returns its exit code.
func Main(opts app.Options) int {
	a := program{&app.App{Opts: opts, Printer: app.Printer{Stdout: bufio.NewWriterSize(os.Stdout, 64<<10)}}}
	args := os.Args[1:]
	if app.CalledByGit(args) {
		return a.Finish("git", gitcmd.New(a.App).GitProgram(context.Background(), args))
	}
	root := a.rootCommand(args...)
	root.SetArgs(args)
	cmd, err := root.ExecuteC()
	if err != nil && !a.Started { // cobra's own: the flags may not have been read
		a.JSON = a.JSON || asksForJSON(args)
		if e := fault.From(err, fault.Usage, "usage"); e.Code == "usage" && e.Hint == "" {
			e.Message = strings.Join(strings.Fields(strings.Replace(e.Message, "\n\nDid you mean this?", "; did you mean:", 1)), " ")
			if strings.Contains(e.Message, " arg(s)") {
				e.Message = "wrong number of arguments; the form is: " + strings.TrimSuffix(cmd.UseLine(), " [flags]")
			}
			err = e.WithHint("see: %s --help", cmd.CommandPath())
		}
	}
	if err == nil && !a.Started { // help and completions
		return 0
	}
	return a.Finish(strings.TrimPrefix(cmd.CommandPath(), "keyturn "), err)
}

// Commands returns the whole tree of commands, from which the manual pages are made.
func Commands() *cobra.Command { return program{new(app.App)}.rootCommand() }

func asksForJSON(args []string) bool {
	line := " " + strings.Join(args, " ") + " "
	line, _, _ = strings.Cut(line, " -- ")
	return strings.Contains(line+" ", " --json ") || strings.Contains(line, " --output json") || strings.Contains(line, " --output=json")
}

// commands builds each top-level command, by name.
func (a program) commands() map[string]func() *cobra.Command {
	return map[string]func() *cobra.Command{
		"init":         keycmd.New(a.App).InitCommand,
		"sign":         filecmd.New(a.App).SignCommand,
		"verify":       filecmd.New(a.App).VerifyCommand,
		"status":       keycmd.New(a.App).StatusCommand,
		"impact":       impactcmd.New(a.App).ImpactCommand,
		"keys":         keycmd.New(a.App).KeysCommand,
		"validate":     filecmd.New(a.App).ValidateCommand,
		"canonicalize": filecmd.New(a.App).CanonicalizeCommand,
		"publish":      filecmd.New(a.App).PublishCommand,
		"version":      a.versionCommand,
		"artifact":     artifactcmd.New(a.App).ArtifactCommand,
		"chain":        chaincmd.New(a.App).ChainCommand,
		"identity":     identitycmd.New(a.App).IdentityCommand,
		"trust":        trustcmd.New(a.App).TrustCommand,
		"custodian":    requestcmd.New(a.App).CustodianCommand,
		"proxy":        requestcmd.New(a.App).ProxyCommand,
		"request":      requestcmd.New(a.App).RequestCommand,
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
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, positional []string) error {
			switch strings.ToLower(format) {
			case "json":
				a.JSON = true
			case "text", "":
			default:
				return app.Usage("--output is json or text, not %q", format)
			}
			a.FormatChosen = format != "" || cmd.Flags().Changed("json")
			if err := app.CheckArguments(cmd, positional); err != nil {
				return err
			}
			if err := app.CheckFlags(cmd.Flags(), args); err != nil {
				return err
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
	flags.StringVar(&a.ConfigFlag, "config", "", "settings `FILE` (default config.toml in KEYTURN_HOME or ~/.atoms)")
	flags.StringVar(&a.PassphraseFile, "passphrase-file", "", "read the key's passphrase from `FILE`")
	commands := a.commands()
	for name, build := range commands {
		if len(args) == 0 || commands[args[0]] == nil || name == args[0] {
			root.AddCommand(build())
		}
	}
	return root
}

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
