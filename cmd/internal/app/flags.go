package app

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// CheckArguments refuses an argument that an unset variable has left empty. It would
// otherwise be taken for the current folder, or for a default.
func CheckArguments(cmd *cobra.Command, args []string) error {
	if cmd.Name() == cobra.ShellCompRequestCmd { // its last argument is the word being typed
		return nil
	}
	if i := slices.Index(args, ""); i >= 0 {
		return Usage("argument %d is empty", i+1).
			WithHint("check the variable that it comes from; the current folder is written as a dot")
	}
	return nil
}

// isEmpty reports whether a flag was given an empty value, among others or alone.
func isEmpty(f *pflag.Flag) bool {
	if list, ok := f.Value.(pflag.SliceValue); ok {
		return f.Value.Type() == "stringArray" && (len(list.GetSlice()) == 0 || slices.Contains(list.GetSlice(), ""))
	}
	return f.Value.Type() == "string" && f.Value.String() == "" && f.Name != "data"
}

// singleFlags decide what is trusted and take one value, so that a second would
// silently take the place of the first.
var singleFlags = []string{"pin", "history", "trust", "policy", "revocations", "head", "allow", "deny", "records"}

// CheckFlags refuses what would silently turn a check off: a flag that an unset
// variable has left empty, and a second file in place of a first.
func CheckFlags(flags *pflag.FlagSet, args []string) error {
	var err error
	flags.Visit(func(f *pflag.Flag) {
		if isEmpty(f) {
			err = Usage("--%s is empty", f.Name).WithHint("give it a value, or leave it out")
		}
		if slices.Contains(singleFlags, f.Name) && timesGiven(f.Name, args) > 1 {
			err = Usage("--%s is given twice, and takes one value", f.Name)
		}
	})
	return err
}

func timesGiven(flag string, args []string) int {
	times := 0
	for _, arg := range args {
		if name, _, _ := strings.Cut(arg, "="); name == "--"+flag {
			times++
		}
	}
	return times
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
