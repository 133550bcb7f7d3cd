package cli

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// checkArguments refuses an argument that an unset variable has left empty. It would
// otherwise be taken for the current folder, or for a default.
func checkArguments(cmd *cobra.Command, args []string) error {
	if cmd.Name() == cobra.ShellCompRequestCmd { // its last argument is the word being typed
		return nil
	}
	if i := slices.Index(args, ""); i >= 0 {
		return usage("argument %d is empty", i+1).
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

// checkFlags refuses what would silently turn a check off: a flag that an unset
// variable has left empty, and a second file in place of a first.
func checkFlags(flags *pflag.FlagSet, args []string) (err error) {
	flags.Visit(func(f *pflag.Flag) {
		if isEmpty(f) {
			err = usage("--%s is empty", f.Name).WithHint("give it a value, or leave it out")
		}
		if !slices.Contains([]string{"pin", "history", "trust", "policy", "revocations", "head", "allow", "deny", "records"}, f.Name) {
			return
		}
		if given := slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return !strings.HasPrefix(arg+"=", "--"+f.Name+"=") }); len(given) > 1 {
			err = usage("--%s is given twice, and takes one value", f.Name)
		}
	})
	return err
}

const oneDay = 24 * time.Hour

// now is the time as it is stored: in UTC, to the second.
func now() time.Time { return time.Now().UTC().Truncate(time.Second) }

// parseDuration reads "90d", "12w" and "2y", as well as Go's "36h".
func parseDuration(s string) (time.Duration, bool) {
	s = strings.ToLower(strings.TrimSpace(s))
	for suffix, unit := range map[string]time.Duration{"d": oneDay, "w": 7 * oneDay, "y": 365 * oneDay} {
		if digits, ok := strings.CutSuffix(s, suffix); ok {
			n, err := strconv.Atoi(digits)
			return time.Duration(n) * unit, err == nil && n > 0 && n <= int(200*365*oneDay/unit)
		}
	}
	d, err := time.ParseDuration(s)
	return d, err == nil && d > 0
}

// parseExpiry reads a flag's duration from now, future time or "never". The
// result is zero for "never" and for no value.
func parseExpiry(flag, value string) (time.Time, error) {
	if value == "" || strings.EqualFold(strings.TrimSpace(value), "never") {
		return time.Time{}, nil
	}
	if d, ok := parseDuration(value); ok {
		return now().Add(d), nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return t, usage("--%s: %v", flag, err).WithHint("give a length of time such as 90d or 2y, a date, or never")
	}
	if !t.After(now()) {
		return t, usage("--%s: %s is in the past", flag, value)
	}
	return t, nil
}

// newKeyFlags are the choices for a key that is about to be made.
type newKeyFlags struct {
	algorithm, backend, expires string
}

func (f *newKeyFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.algorithm, "algorithm", "", "the new key's `ALGORITHM`: ml-dsa-65 (the default), ml-dsa-44, ml-dsa-87, ed25519 or ed25519+ml-dsa-65")
	addBackendFlag(cmd, &f.backend)
	addKeyExpiryFlag(cmd, &f.expires)
}

func addBackendFlag(cmd *cobra.Command, backend *string) {
	cmd.Flags().StringVar(backend, "backend", "", "`URI` of the backend that keeps the key (default: the keys.default_backend setting, else file)")
}

func addKeyExpiryFlag(cmd *cobra.Command, expires *string) {
	cmd.Flags().StringVar(expires, "expires", "", "`WHEN` the key stops counting in the catalog: 90d, 2y, a date, or never")
}

// parse returns the algorithm, or "" if none was given, and the expiry.
func (f *newKeyFlags) parse() (alg key.Algorithm, expires time.Time, err error) {
	if f.algorithm != "" {
		if alg, err = key.ParseAlgorithm(f.algorithm); err != nil {
			return "", expires, err
		}
	}
	expires, err = parseExpiry("expires", f.expires)
	return alg, expires, err
}

func (a *app) backendURI(flag string) string { return cmp.Or(flag, a.settings.DefaultBackend) }

// parseTimeFlag reads a flag's time, which is zero if the flag was not given.
func parseTimeFlag(flag, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return t, usage("--%s: %v", flag, err)
	}
	return t, nil
}
