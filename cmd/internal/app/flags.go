package app

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/internal/encoding/text"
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

// CheckFlags refuses what would silently turn a check off: a flag that an unset
// variable has left empty, and a second file in place of a first.
func CheckFlags(flags *pflag.FlagSet, args []string) (err error) {
	flags.Visit(func(f *pflag.Flag) {
		if isEmpty(f) {
			err = Usage("--%s is empty", f.Name).WithHint("give it a value, or leave it out")
		}
		if !slices.Contains([]string{"pin", "history", "trust", "policy", "revocations", "head", "allow", "deny", "records"}, f.Name) {
			return
		}
		if given := slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return !strings.HasPrefix(arg+"=", "--"+f.Name+"=") }); len(given) > 1 {
			err = Usage("--%s is given twice, and takes one value", f.Name)
		}
	})
	return err
}

const OneDay = 24 * time.Hour

// Now is the time as it is stored: in UTC, to the second.
func Now() time.Time { return time.Now().UTC().Truncate(time.Second) }

// ParseDuration reads "90d", "12w" and "2y", as well as Go's "36h".
func ParseDuration(s string) (time.Duration, bool) {
	s = strings.ToLower(strings.TrimSpace(s))
	for suffix, unit := range map[string]time.Duration{"d": OneDay, "w": 7 * OneDay, "y": 365 * OneDay} {
		if digits, ok := strings.CutSuffix(s, suffix); ok {
			n, err := strconv.Atoi(digits)
			return time.Duration(n) * unit, err == nil && n > 0 && n <= int(200*365*OneDay/unit)
		}
	}
	d, err := time.ParseDuration(s)
	return d, err == nil && d > 0
}

// ParseExpiry reads a flag's duration from now, future time or "never". The
// result is zero for "never" and for no value.
func ParseExpiry(flag, value string) (time.Time, error) {
	if value == "" || strings.EqualFold(strings.TrimSpace(value), "never") {
		return time.Time{}, nil
	}
	if d, ok := ParseDuration(value); ok {
		return Now().Add(d), nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return t, Usage("--%s: %v", flag, err).WithHint("give a length of time such as 90d or 2y, a date, or never")
	}
	if !t.After(Now()) {
		return t, Usage("--%s: %s is in the past", flag, value)
	}
	return t, nil
}

func AddBackendFlag(cmd *cobra.Command, backend *string) {
	cmd.Flags().StringVar(backend, "backend", "", "`URI` of the backend that keeps the key (default: the keys.default_backend setting, else file)")
}

func (a *App) BackendURI(flag string) string { return cmp.Or(flag, a.Settings.DefaultBackend) }

// ParseTimeFlag reads a flag's time, which is zero if the flag was not given.
func ParseTimeFlag(flag, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return t, Usage("--%s: %v", flag, err)
	}
	return t, nil
}

// MayHoldPassword recognises a database's address, in any form, so that it is not quoted.
func MayHoldPassword(arg string) bool {
	arg = strings.ToLower(arg)
	return strings.Contains(arg, "://") || strings.Contains(arg, "password=") || strings.HasPrefix(arg, "postgres") && strings.Contains(arg, ":")
}
