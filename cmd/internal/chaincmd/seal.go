package chaincmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/keycmd"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

type sealFlags struct {
	keys   []string
	ledger string
	to     int64
	agree  string
	dryRun bool
}

type sealResult struct {
	keycmd.ChangeResult
	Sealed    []trust.Subject  `json:"sealed"`
	TreeSize  int64            `json:"tree_size"`
	RootHash  ledger.Digest    `json:"root_hash,omitzero"`
	Stretches []ledger.Stretch `json:"stretches"` // as they were before the seal
	Token     string           `json:"token,omitzero"`
}

func (a *Group) sealCommand() *cobra.Command {
	var f sealFlags
	cmd := &cobra.Command{
		Use:   "seal LEDGER --ledger NAME",
		Short: "Put a ledger's tree head into the key history",
		Long: `Seal verifies the ledger under this catalog's key history, and has the quorum record its tree head.
For everyone who has the pin, a ledger that is then cut or rewritten fails, and the sealed entries
stay valid if their key leaks later.

Suspect entries are listed, and are sealed only once you agree to exactly those.`,
		Example: "  keyturn chain seal audit.jsonl --ledger audit\n" +
			"  keyturn chain seal audit.jsonl --ledger audit --to-sequence 1200 --dry-run",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c Chain, out *sealResult) error {
			return a.runSeal(ctx, c, f, out)
		}),
	}
	app.AddKeysFlag(cmd, &f.keys)
	flags := cmd.Flags()
	flags.StringVar(&f.ledger, "ledger", "", "the ledger's `NAME` in the key history")
	flags.Int64Var(&f.to, "to-sequence", 0, "seal only the entries up to sequence `N`")
	flags.StringVar(&f.agree, "agree", "", "agree to the reviewed entries that `TOKEN` stands for")
	flags.BoolVar(&f.dryRun, "dry-run", false, "show what would be sealed, and change nothing")
	return cmd
}

func (a *Group) runSeal(ctx context.Context, c Chain, f sealFlags, out *sealResult) error {
	keys := keycmd.New(a.App)
	holder, err := keys.HolderNear(pathNear(c.name), f.keys)
	if err != nil {
		return err
	}
	var plan ledger.SealPlan
	prepare := func(history *trust.History) (trust.LedgerSeal, error) {
		var err error
		opts := ledger.SealOptions{History: history, Ledger: f.ledger, To: f.to, Agree: f.agree}
		plan, err = ledger.PrepareSeal(ctx, c, opts)
		a.showWarnings(plan.Result)
		a.showStretches(plan.Result)
		if f.dryRun && f.agree == "" && hasCode(err, "review-needed") {
			return plan.Seal, nil
		}
		return plan.Seal, err
	}
	outcome, err := holder.SealLedger(ctx, maintain.LedgerSealOptions{Prepare: prepare, DryRun: f.dryRun})
	out.TreeSize = plan.Seal.Size
	out.RootHash = plan.Seal.Root
	out.Stretches = plan.Result.Stretches
	out.Token = plan.Token
	keys.ShowOutcome(outcome, &out.ChangeResult)
	if err != nil {
		return err
	}
	if plan.AlreadySealed {
		a.Say("There is nothing new to seal.")
		return nil
	}
	out.Sealed = []trust.Subject{plan.Seal.Subject()}
	if f.dryRun {
		a.Say("Would seal %s of the ledger %s, with the root %s.", entries(out.TreeSize), f.ledger, out.RootHash)
	}
	if f.dryRun && plan.Token != "" {
		a.Say("Once you have reviewed those entries, agree with: --to-sequence %d --agree %s",
			plan.Result.LastSequence, plan.Token)
	}
	return nil
}
