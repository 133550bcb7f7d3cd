package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

type sealFlags struct {
	keys   []string
	agree  string
	all    bool
	dryRun bool
}

type sealResult struct {
	changeResult
	Sealed        []trust.Subject `json:"sealed"`
	AlreadySealed int             `json:"already_sealed"`
	reviewResult
}

// SealCommand returns "keyturn seal".
func (a *Group) SealCommand() *cobra.Command {
	var f sealFlags
	cmd := &cobra.Command{
		Use:   "seal [PATH...] [--all]",
		Short: "Keep published files and git tags valid, whatever becomes of their keys",
		Long: `Seal lists releases in the key history, by name and digest. Each then stays valid through rotations,
expiry, stricter rules and a later leak of the key that signed it. keys rotate seals by itself.

A PATH is a signed file, a .ktsig without its file, a folder of either, or a git commit or tag.
What does not meet its quorum now is listed first, and is sealed only once you agree to that list.
A seal publishes the name and the digest, and only a withdrawal undoes it.`,
		Example: `  keyturn seal --all
  keyturn seal downloads/app-1.0.tgz.ktsig
  keyturn seal old-releases --dry-run`,
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *sealResult) error {
			return a.seal(ctx, args, f, out)
		}),
	}
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().BoolVar(&f.all, "all", false, "seal the signing record, and the repository's signed commits and tags")
	cmd.Flags().StringVar(&f.agree, "agree", "", "agree to the reviewed list that `TOKEN` stands for")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "list what would be sealed, and change nothing")
	return cmd
}

func (a *Group) seal(ctx context.Context, paths []string, f sealFlags, out *sealResult) error {
	holder, err := a.holderNear(paths, f.keys)
	if err != nil {
		return err
	}
	holder.Confirm = a.showSealsAndGoOn
	sealing, err := holder.Seal(ctx, maintain.SealOptions{
		Names:     paths,
		All:       f.all,
		Agreement: a.Agreement(f.agree),
		DryRun:    f.dryRun,
	})
	out.Sealed = sealing.Sealed
	out.AlreadySealed = sealing.AlreadySealed
	out.reviewResult = newReviewResult(sealing.Review)
	a.showOutcome(sealing.Outcome, &out.changeResult)
	if err != nil {
		return err
	}
	if sealing.AlreadySealed > 0 {
		a.Say("%s had been sealed before.", text.Count(sealing.AlreadySealed, "release"))
	}
	switch {
	case len(sealing.Sealed) == 0:
		a.Say("There is nothing new to seal.")
	case f.dryRun:
		return a.showPlannedSeals(holder.Root, sealing.Sealed, sealing.Review)
	}
	return nil
}
