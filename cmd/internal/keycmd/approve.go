package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/trust"
)

type approveFlags struct {
	keys   []string
	expect string
	yes    bool
	seal   bool
	dryRun bool
}

type approveResult struct {
	changeResult
	releasesResult
}

func (a *Group) approveCommand() *cobra.Command {
	var f approveFlags
	cmd := &cobra.Command{
		Use:   "approve",
		Short: "Show and sign the pending change, or a hand edit of ATOMS.yml",
		Long: `Approve shows the change that waits in ATOMS.pending.json or, if there is none, how ATOMS.yml
differs from the key history. It signs that with your keys, and records it once it has its quorum.

On a terminal it asks first. Elsewhere it does not, so give a script --expect with the
digest that a person has reviewed. Check a new key's fingerprint with its holder.

--key also takes the file of an offline key, such as the root, and leaves no copy of it.`,
		Example: "  keyturn keys approve\n  keyturn keys approve --dry-run\n  keyturn keys approve --key root.age",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *approveResult) error {
			return a.approve(ctx, f, out)
		}),
	}
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().BoolVarP(&f.yes, "yes", "y", false, "do not ask")
	cmd.Flags().BoolVar(&f.seal, "seal", false, "with a hand edit, seal the recorded releases that it would make fail")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "show the change and sign nothing")
	cmd.Flags().StringVar(&f.expect, "expect", "", "sign only the pending record with this `DIGEST`")
	return cmd
}

func (a *Group) approve(ctx context.Context, f approveFlags, out *approveResult) error {
	opts := maintain.ApproveOptions{Seal: f.seal, DryRun: f.dryRun}
	if f.expect != "" {
		digest, err := trust.ParseDigest(f.expect)
		if err != nil {
			return err
		}
		opts.Expect = &digest
	}
	holder, err := a.currentHolder(f.keys)
	if err != nil {
		return err
	}
	shown := false
	holder.Confirm = func(change *trust.Review) bool {
		a.showChange(change)
		shown = true
		mustAsk := !f.yes && f.expect == "" && app.Interactive()
		return !mustAsk || a.Confirm("Sign this change?")
	}

	approval, err := holder.Approve(ctx, opts)
	out.releasesResult = newReleasesResult(approval.ReleaseReport)
	if approval.Found != nil {
		out.changeResult = changeResult{Pending: true, Change: approval.Found}
		if !shown {
			a.showChange(approval.Found)
		}
	}
	a.showOutcome(approval.Outcome, &out.changeResult)
	if err == nil && approval.Found == nil {
		a.Say("Nothing to approve: no change is pending, and %s agrees with the key history.", maintain.ManifestFile)
	}
	return err
}
