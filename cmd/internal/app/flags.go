package app

import (
	"strings"

	"github.com/keyturn/keyturn/cmd/internal/core"

	"github.com/spf13/cobra"
)

// CheckArguments is [core.CheckNoneEmpty], except while a shell asks for completions.
func CheckArguments(cmd *cobra.Command, args []string) error {
	if cmd.Name() == cobra.ShellCompRequestCmd { // its last argument is the word being typed
		return nil
	}
	return core.CheckNoneEmpty(args)
}

// AddBackendFlag adds --backend, for a command that stores a key.
func AddBackendFlag(cmd *cobra.Command, backend *string) {
	cmd.Flags().StringVar(backend, "backend", "",
		"`URI` of the backend that keeps the key (default: the keys.default_backend setting, else file)")
}

// BackendURI returns the value of --backend, or else the default.
func (a *App) BackendURI(flag string) (string, error) {
	if flag != "" {
		return flag, nil
	}
	return a.Settings.DefaultBackend, a.badDefaultBackend
}

// MayHoldPassword recognises a database's address, in any form, so that it is not quoted.
func MayHoldPassword(arg string) bool {
	arg = strings.ToLower(arg)
	looksLikePostgres := strings.HasPrefix(arg, "postgres") && strings.Contains(arg, ":")
	return looksLikePostgres || strings.Contains(arg, "://") || strings.Contains(arg, "password=")
}
