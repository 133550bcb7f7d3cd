package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/trust"
)

type ruleFlags struct {
	maintain.RuleOptions
	keys []string
}

func (f *ruleFlags) add(cmd *cobra.Command) {
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().BoolVar(&f.Seal, "seal", false, "keep valid the recorded releases that the change would make fail")
	cmd.Flags().BoolVar(&f.DryRun, "dry-run", false, "show the change and what would stop verifying, and sign nothing")
}

type ruleResult struct {
	changeResult
	releasesResult
	LapsingAtoms []string `json:"lapsing_atoms"`
}

type rulesResult struct {
	Rules []maintain.RuleStatus `json:"rules"`
}

// RulesCommand returns "keyturn rules" and the commands below it.
func (a *Group) RulesCommand() *cobra.Command {
	rules := &cobra.Command{
		Use:     "rules",
		Short:   "List and change the rules that say whose signatures are needed",
		Example: "  keyturn rules list\n  keyturn rules set file \"2 of role:catalog-maintainer\" --seal",
	}
	return app.Parent(rules, a.listRulesCommand(), a.setRuleCommand(), a.removeRuleCommand())
}

func (a *Group) listRulesCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the rules in force, and how many keys there are to meet each",
		Example: "  keyturn rules list",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(_ context.Context, _ []string, out *rulesResult) error {
			root, err := a.FindRoot(".")
			if err != nil {
				return err
			}
			out.Rules, err = a.Holder(root, nil).Rules()
			if err != nil {
				return err
			}
			a.showRules(out.Rules)
			return nil
		}),
	}
}

func (a *Group) setRuleCommand() *cobra.Command {
	var f ruleFlags
	cmd := &cobra.Command{
		Use:   "set NAME RULE",
		Short: "Set a rule, in the key history and in ATOMS.yml",
		Long: `Set records a rule: at once if your own keys can approve that, and otherwise as a pending change.
ATOMS.yml is edited when the change takes effect.

NAME is file (plain files), key-history (changes of keys and rules), default, a class of atoms,
or a pattern such as governance/*. RULE is one or more terms "N of role:ROLE", joined by "+".

A stricter rule also applies to what is already published. With --seal the recorded releases
stay valid. Atoms need the missing signatures.`,
		Example: `  keyturn rules set file "2 of role:catalog-maintainer" --seal
  keyturn rules set rfc "1 of role:catalog-maintainer + 1 of role:editor" --dry-run`,
		Args: cobra.ExactArgs(2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *ruleResult) error {
			rule, err := trust.ParseRule(args[1])
			if err != nil {
				return err
			}
			return a.changeRule(f, out, func(holder *maintain.Holder) (maintain.RuleChange, error) {
				return holder.SetRule(ctx, args[0], rule, f.RuleOptions)
			})
		}),
	}
	f.add(cmd)
	return cmd
}

func (a *Group) removeRuleCommand() *cobra.Command {
	var f ruleFlags
	cmd := &cobra.Command{
		Use:     "remove NAME",
		Short:   "Remove a rule, so that the next one applies in its place",
		Example: "  keyturn rules remove file --dry-run",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *ruleResult) error {
			return a.changeRule(f, out, func(holder *maintain.Holder) (maintain.RuleChange, error) {
				return holder.RemoveRule(ctx, args[0], f.RuleOptions)
			})
		}),
	}
	f.add(cmd)
	return cmd
}

func (a *Group) changeRule(f ruleFlags, out *ruleResult, call func(*maintain.Holder) (maintain.RuleChange, error)) error {
	holder, err := a.currentHolder(f.keys)
	if err != nil {
		return err
	}
	holder.Confirm = a.showAndGoOn
	change, err := call(holder)
	a.showOutcome(change.Outcome, &out.changeResult)
	if err != nil {
		return err
	}
	out.releasesResult = newReleasesResult(change.ReleaseReport)
	out.LapsingAtoms = change.LapsingAtoms
	switch {
	case change.Proposed == nil:
		a.Say("Nothing to change: the rules already say that. They are shown by: keyturn rules list")
	case f.DryRun:
		out.Change = change.Proposed
		a.showChange(change.Proposed)
		a.Say("%s and %s would stop verifying. Nothing was changed.",
			app.Count(len(change.Lapsing), "recorded release"), app.Count(len(change.LapsingAtoms), "atom"))
	}
	return nil
}
