package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
)

// pathOperands are the words that stand for a path in a command's usage line.
var pathOperands = []string{"PATH", "FILE", "DIR", "LEDGER", "PROOF"}

// runWithPatternsExpanded does for a command that is about to run what a POSIX shell would
// have done for it.
func runWithPatternsExpanded(cmd *cobra.Command, args []string) error {
	run := cmd.RunE
	if run == nil { // help and completions
		return nil
	}
	expanded, err := expandPathArguments(cmd.Use, args)
	if err != nil {
		return err
	}
	if err := cmd.ValidateArgs(expanded); err != nil {
		return err
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return run(cmd, expanded) }
	return nil
}

// expandPathArguments expands the patterns among those arguments that the usage line shows as paths.
func expandPathArguments(usage string, args []string) ([]string, error) {
	var expanded []string
	for i, arg := range args {
		operand := operandAt(usage, i)
		isDatabase := app.MayHoldPassword(arg)
		if !slices.Contains(pathOperands, operand) || isDatabase {
			expanded = append(expanded, arg)
			continue
		}
		paths, err := core.ExpandPatterns(arg)
		if err != nil {
			return nil, err
		}
		expanded = append(expanded, paths...)
	}
	return expanded, nil
}

// operandAt returns the word that a usage line such as "impact KEY [PATH...]" has for an
// argument, or "" if it has none.
func operandAt(usage string, index int) string {
	for i, word := range strings.Fields(usage)[1:] {
		operand, repeats := strings.CutSuffix(strings.Trim(word, "[]()"), "...")
		if strings.HasPrefix(operand, "-") { // the flags follow the operands
			break
		}
		if i == index || repeats {
			return operand
		}
	}
	return ""
}
