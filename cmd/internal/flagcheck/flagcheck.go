// Package flagcheck refuses command lines on which a value would be lost without a word.
// It needs only a parsed [pflag.FlagSet], so any of the project's programs can use it.
package flagcheck

import (
	"slices"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/fault"
)

// overridable are the flags whose last value wins, with a warning, so that a caller can
// override what an alias or a wrapper has set. None of them says whom to trust, what to
// check, or what to act on. A flag that is not listed here cannot have two values.
var overridable = []string{
	// How the result is shown.
	"ack", "help", "html", "include", "json", "output", "pem", "quiet", "tail", "version",
	// Where the user's own things are, and how a new key is made.
	"algorithm", "backend", "config", "mldsa-backend", "passphrase-file",
	// How long to wait, and how long what is made lasts.
	"exp-seconds", "expires", "history-expires", "lifetime", "max-time", "timeout", "ttl",
	// Notes and preferences.
	"actor", "issuer", "language", "theme",
	// How a command goes about its work.
	"advertise-v2", "commit", "experimental", "listen", "max-body", "method", "no-record", "work", "yes",
}

// Check looks at the flags that were parsed from args. It refuses a flag that an unset
// variable has left empty, and one that takes a single value and was given different ones.
// For a flag that may be overridden it returns a warning instead.
func Check(flags *pflag.FlagSet, args []string) (warnings []*fault.Error, err error) {
	var given []*pflag.Flag
	flags.Visit(func(f *pflag.Flag) { given = append(given, f) })
	values := valuesGiven(flags, args)
	for _, f := range given {
		if isEmpty(f) {
			return nil, fault.New(fault.Usage, "usage", "--%s is empty", f.Name).
				WithHint("give it a value, or leave it out")
		}
		if takesSeveral(f) || len(slices.Compact(values[f.Name])) < 2 {
			continue
		}
		// The values are not quoted, since one may be an address with a password.
		if !slices.Contains(overridable, f.Name) {
			return nil, fault.New(fault.Usage, "usage", "--%s is given twice, and takes one value", f.Name).
				WithHint("keep the one that you mean, or run the command once for each")
		}
		warnings = append(warnings,
			fault.New(fault.Usage, "flag-repeated", "--%s is given more than once, and only its last value counts", f.Name))
	}
	return warnings, nil
}

// valuesGiven parses args again, to learn every value that each flag had. It sets no flag.
func valuesGiven(flags *pflag.FlagSet, args []string) map[string][]string {
	values := map[string][]string{}
	if flags.NFlag() == 0 {
		return values // this includes a command that parses no flags, such as a shell's completion
	}
	again := pflag.NewFlagSet("", pflag.ContinueOnError)
	again.AddFlagSet(flags)
	// There can be no error, since the same arguments have been parsed with the same flags.
	_ = again.ParseAll(args, func(f *pflag.Flag, value string) error {
		if truth, err := strconv.ParseBool(value); err == nil && f.Value.Type() == "bool" {
			value = strconv.FormatBool(truth)
		}
		values[f.Name] = append(values[f.Name], value)
		return nil
	})
	return values
}

// takesSeveral reports whether a flag gathers or counts its occurrences.
func takesSeveral(f *pflag.Flag) bool {
	_, isList := f.Value.(pflag.SliceValue)
	return isList || f.Value.Type() == "count"
}

// isEmpty reports whether a flag was given an empty value, among others or alone.
func isEmpty(f *pflag.Flag) bool {
	list, isList := f.Value.(pflag.SliceValue)
	if !isList {
		return f.Value.Type() == "string" && f.Value.String() == "" && f.Name != "data"
	}
	if f.Value.Type() != "stringArray" && f.Value.Type() != "string" {
		return false
	}
	return len(list.GetSlice()) == 0 || slices.Contains(list.GetSlice(), "")
}

// AddList adds a flag that gathers each value that it is given. Unlike pflag's own lists it
// keeps the type "string", so it suits a flag that was released with that type.
func AddList(flags *pflag.FlagSet, values *[]string, name, usage string) {
	flags.StringArrayVar(values, name, nil, usage)
	f := flags.Lookup(name)
	if list, ok := f.Value.(listValue); ok {
		f.Value = stringList{list}
		f.DefValue = ""
	}
}

type listValue interface {
	pflag.Value
	pflag.SliceValue
}

type stringList struct{ listValue }

func (stringList) Type() string { return "string" }

// String is empty for an empty list, so that the help shows no default.
func (l stringList) String() string {
	if len(l.GetSlice()) == 0 {
		return ""
	}
	return l.listValue.String()
}
