// Package app holds what keyturn's commands share in one run, beyond package core: the
// common flags, the keystore and the terminal. It holds no rule of any format.
package app

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/keystore"
)

// An App is one run of the command.
type App struct {
	Opts Options
	core.Base

	PassphraseFile string

	ending            ending
	signedFor         signedFor
	badDefaultBackend error // why the default_backend in ATOMS.yml cannot be used

	// These are nil until [App.Keystore] has been called.
	Store      *keystore.Store
	Passphrase func(ctx context.Context, name string, create bool) ([]byte, error)
}

// Parent returns a command that only holds others.
func Parent(cmd *cobra.Command, commands ...*cobra.Command) *cobra.Command {
	cmd.AddCommand(commands...)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && !MayHoldPassword(args[0]) {
			return core.Usage("unknown command %q for %q", args[0], cmd.CommandPath())
		}
		var names []string
		for _, c := range cmd.Commands() {
			names = append(names, c.Name())
		}
		return core.Usage("%s needs one of: %s", cmd.CommandPath(), strings.Join(names, ", "))
	}
	return cmd
}

// Handle makes a command's body. The members of *T join the common ones in the
// JSON result, on failure too.
func Handle[T any](a *App, run func(ctx context.Context, args []string, out *T) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		out := new(T)
		a.Started = true
		a.Body = out
		return run(cmd.Context(), args, out)
	}
}

// Keystore returns the user's keystore, which unlocks each key once for the run.
func (a *App) Keystore() (*keystore.Store, error) {
	if a.Settings.Unread != nil { // they may name the key, or where to keep it
		return nil, a.Settings.Unread
	}
	if a.Store != nil {
		return a.Store, nil
	}
	home, err := settings.Home()
	if err != nil {
		return nil, err
	}
	a.Passphrase = a.passphrases()
	a.Store = keystore.Open(home, keystore.Options{
		Passphrase:       a.Passphrase,
		ScryptWorkFactor: a.Opts.ScryptWorkFactor,
		Backends:         a.Backends(),
		Places:           a.Settings.Places.URIs(),
	})
	return a.Store, nil
}

// Options let tests adjust the command.
type Options struct {
	ScryptWorkFactor int // 0 for the default
}
