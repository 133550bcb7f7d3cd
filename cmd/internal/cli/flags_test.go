package cli

import (
	"slices"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/internal/flagcheck"
)

// neverOverridden are flags that say whom to trust, what to check or who signs.
var neverOverridden = []string{
	"accept-fingerprint", "allow", "allow-unsigned", "at", "cacert", "catalog", "deny", "environment", "expect",
	"from-sequence", "head", "history", "key", "ledger", "old-head", "pin", "policy", "records", "revocations",
	"state", "strict", "tenant", "to", "to-sequence", "trust",
}

func TestNoValueOfAnyFlagIsSilentlyDropped(t *testing.T) {
	t.Parallel()
	checked := 0
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			checkRepeated(t, cmd.CommandPath(), *f)
			checked++
		})
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(Commands())
	if checked < 200 {
		t.Errorf("only %d flags were found", checked)
	}
}

// checkRepeated gives a flag the same value twice, and then two different ones.
func checkRepeated(t *testing.T, command string, f pflag.Flag) {
	t.Helper()
	first, second := "1", "0" // these suit strings, numbers and truth values
	if f.Value.Type() == "duration" {
		first = "1s"
	}
	again := "--" + f.Name
	if f.Shorthand != "" {
		again = "-" + f.Shorthand
	}
	run := func(args ...string) (warned, refused bool) {
		flags := pflag.NewFlagSet(command, pflag.ContinueOnError)
		f.Changed = false
		flags.AddFlag(&f)
		if err := flags.Parse(args); err != nil {
			t.Fatalf("%s %q: %v", command, args, err)
		}
		warnings, err := flagcheck.Check(flags, args)
		return len(warnings) > 0, err != nil
	}
	if warned, refused := run("--"+f.Name+"="+first, again+"="+first, "--", again+"="+second); warned || refused {
		t.Errorf("%s --%s: the same value twice is not accepted", command, f.Name)
	}
	warned, refused := run("--"+f.Name+"="+first, again+"="+second)
	if list, ok := f.Value.(pflag.SliceValue); ok {
		if refused || !slices.Contains(list.GetSlice(), first) || !slices.Contains(list.GetSlice(), second) {
			t.Errorf("%s --%s holds only %q", command, f.Name, list.GetSlice())
		}
		return
	}
	if !warned && !refused && f.Value.Type() != "count" {
		t.Errorf("%s --%s drops its first value silently", command, f.Name)
	}
	if !refused && slices.Contains(neverOverridden, f.Name) {
		t.Errorf("%s --%s lets a second value replace the first", command, f.Name)
	}
}
