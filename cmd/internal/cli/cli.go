// Package cli is the keyturn command: flags in, results out. It holds no rules
// of any format.
package cli

import (
	"bufio"
	"cmp"
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/keystore"
)

// Options let tests adjust the command.
type Options struct {
	ScryptWorkFactor int // 0 for the default
}

// An app is one run of the command.
type app struct {
	opts Options
	output

	catalogFlag    string
	configFlag     string
	passphraseFile string
	formatChosen   bool // by a flag, which settings do not override

	settings     settings.Settings
	settingsFile string
	store        *keystore.Store                                                     // nil until keys needs it
	passphrase   func(ctx context.Context, name string, create bool) ([]byte, error) // the store's
}

// Main runs the command with the process's arguments and returns its exit code.
func Main(opts Options) int {
	a := &app{opts: opts, output: output{stdout: bufio.NewWriterSize(os.Stdout, 64<<10)}}
	args := os.Args[1:]
	if calledByGit(args) {
		return a.finish("git", a.gitProgram(context.Background(), args))
	}
	root := a.rootCommand(args...)
	root.SetArgs(args)
	cmd, err := root.ExecuteC()
	if err != nil && !a.started { // cobra's own: the flags may not have been read
		a.json = a.json || asksForJSON(args)
		if e := fault.From(err, fault.Usage, "usage"); e.Code == "usage" && e.Hint == "" {
			e.Message = strings.Join(strings.Fields(strings.Replace(e.Message, "\n\nDid you mean this?", "; did you mean:", 1)), " ")
			if strings.Contains(e.Message, " arg(s)") {
				e.Message = "wrong number of arguments; the form is: " + strings.TrimSuffix(cmd.UseLine(), " [flags]")
			}
			err = e.WithHint("see: %s --help", cmd.CommandPath())
		}
	}
	if err == nil && !a.started { // help and completions
		return 0
	}
	return a.finish(strings.TrimPrefix(cmd.CommandPath(), "keyturn "), err)
}

// Commands returns the whole tree of commands, from which the manual pages are made.
func Commands() *cobra.Command { return new(app).rootCommand() }

func asksForJSON(args []string) bool {
	line := " " + strings.Join(args, " ") + " "
	line, _, _ = strings.Cut(line, " -- ")
	return strings.Contains(line+" ", " --json ") || strings.Contains(line, " --output json") || strings.Contains(line, " --output=json")
}

// commands builds each top-level command, by name.
func (a *app) commands() map[string]func() *cobra.Command {
	return map[string]func() *cobra.Command{
		"init": a.initCommand, "sign": a.signCommand, "verify": a.verifyCommand, "status": a.statusCommand, "impact": a.impactCommand, "keys": a.keysCommand,
		"validate": a.validateCommand, "canonicalize": a.canonicalizeCommand, "publish": a.publishCommand, "version": a.versionCommand,
		"artifact": a.artifactCommand, "chain": a.chainCommand, "identity": a.identityCommand, "trust": a.trustCommand,
		"custodian": a.custodianCommand, "proxy": a.proxyCommand, "request": a.requestCommand,
	}
}

// rootCommand builds the tree of commands: only the branch that the arguments
// start with, if they start with one, since the rest would slow every start.
func (a *app) rootCommand(args ...string) *cobra.Command {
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
				a.json = true
			case "text", "":
			default:
				return usage("--output is json or text, not %q", format)
			}
			a.formatChosen = format != "" || cmd.Flags().Changed("json")
			if err := checkArguments(cmd, positional); err != nil {
				return err
			}
			if err := checkFlags(cmd.Flags(), args); err != nil {
				return err
			}
			return a.readSettings()
		},
	}
	root.SetVersionTemplate("keyturn {{.Version}}\n")
	flags := root.PersistentFlags()
	flags.BoolVar(&a.json, "json", false, "print one JSON object on stdout")
	flags.StringVar(&format, "output", "", "`FORMAT` of the result: text or json")
	flags.BoolVarP(&a.quiet, "quiet", "q", false, "print errors only")
	flags.CountVarP(&a.verbose, "verbose", "v", "show every signature; twice, digests too")
	flags.StringVar(&a.catalogFlag, "catalog", "", "the catalog's `DIR`, instead of searching upward for ATOMS.yml")
	flags.StringVar(&a.configFlag, "config", "", "settings `FILE` (default config.toml in KEYTURN_HOME or ~/.atoms)")
	flags.StringVar(&a.passphraseFile, "passphrase-file", "", "read the key's passphrase from `FILE`")
	commands := a.commands()
	for name, build := range commands {
		if len(args) == 0 || commands[args[0]] == nil || name == args[0] {
			root.AddCommand(build())
		}
	}
	return root
}

// group returns a command that only holds others.
func group(cmd *cobra.Command, commands ...*cobra.Command) *cobra.Command {
	cmd.AddCommand(commands...)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && !mayHoldPassword(args[0]) {
			return usage("unknown command %q for %q", args[0], cmd.CommandPath())
		}
		var names []string
		for _, c := range cmd.Commands() {
			names = append(names, c.Name())
		}
		return usage("%s needs one of: %s", cmd.CommandPath(), strings.Join(names, ", "))
	}
	return cmd
}

// handle makes a command's body. The members of *T join the common ones in the
// JSON result, on failure too.
func handle[T any](a *app, run func(ctx context.Context, args []string, out *T) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		out := new(T)
		a.started, a.body = true, out
		return run(cmd.Context(), args, out)
	}
}

func usage(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "usage", format, args...)
}

func (a *app) readSettings() error {
	home, err := settings.Home()
	if err != nil && a.configFlag == "" {
		return nil //nolint:nilerr // verifying needs no home; what does will say so
	}
	a.settingsFile = cmp.Or(a.configFlag, filepath.Join(home, "config.toml"))
	return a.applySettings(a.settings.Read(a.settingsFile, a.configFlag != ""))
}

func (a *app) applySettings(warnings []*fault.Error, err error) error {
	if !a.formatChosen {
		a.json = a.settings.JSON
	}
	a.warn(warnings...)
	return err
}

// keys returns the user's keystore, which unlocks each key once for the run.
func (a *app) keys() (*keystore.Store, error) {
	if a.settings.Unread != nil { // they may name the key, or where to keep it
		return nil, a.settings.Unread
	}
	if a.store == nil {
		home, err := settings.Home()
		if err != nil {
			return nil, err
		}
		a.passphrase = a.passphrases()
		a.store = keystore.Open(home, keystore.Options{Passphrase: a.passphrase, ScryptWorkFactor: a.opts.ScryptWorkFactor, Backends: a.backends()})
	}
	return a.store, nil
}
