package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

type withdrawFlags struct {
	keys      []string
	reason    string
	name      string
	digest    string
	checksums string
	only      bool
	dryRun    bool
}

type withdrawResult struct {
	changeResult
	Withdrawn  []trust.Subject    `json:"withdrawn"`
	OtherNames []trust.Subject    `json:"other_names"` // those of them that have the bytes of one that was named
	Earlier    []trust.Withdrawal `json:"already_withdrawn"`
}

// WithdrawCommand returns "keyturn withdraw".
func (a *Group) WithdrawCommand() *cobra.Command {
	var f withdrawFlags
	cmd := &cobra.Command{
		Use:   "withdraw PATH... --reason TEXT",
		Short: "Make a bad release invalid for good, without touching any key",
		Long: `Withdraw records in the key history that a release is not to be used. Verifiers then refuse it
and see the reason, whoever has signed or sealed it. That cannot be undone.

A PATH is a file, a .ktsig without its file, or a git commit or tag. With neither at hand, give
--name and --digest. Any other name under which the same bytes are recorded is withdrawn too.

One file of a checksum list can be withdrawn by itself. The list and its other files stay valid.`,
		Example: `  keyturn withdraw app-1.0.tgz.ktsig --reason "it corrupts databases; use 1.0.1"
  keyturn withdraw dist/linux/app --checksums dist/SHA256SUMS --reason "it crashes at start"
  keyturn withdraw v1.0 --reason "tagged by mistake"
  keyturn withdraw --name app-1.0.tgz --digest sha256:9f86d0... --reason "not ours"`,
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *withdrawResult) error {
			return a.withdraw(ctx, args, f, out)
		}),
	}
	app.AddKeysFlag(cmd, &f.keys)
	cmd.Flags().StringVar(&f.reason, "reason", "", "the `TEXT` that verifiers will see")
	cmd.Flags().StringVar(&f.name, "name", "", "the `NAME` that a file which is not at hand was signed under")
	cmd.Flags().StringVar(&f.digest, "digest", "",
		"its `SHA256`; without --name, whatever is recorded or sealed with that digest")
	cmd.Flags().StringVar(&f.checksums, "checksums", "", "each PATH is a file of this checksum `LIST`, and need not exist")
	cmd.Flags().BoolVar(&f.only, "only", false, "leave other names of the same bytes valid")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "list what would be withdrawn, and change nothing")
	return cmd
}

func (a *Group) withdraw(ctx context.Context, paths []string, f withdrawFlags, out *withdrawResult) error {
	opts := maintain.WithdrawOptions{
		Names:     paths,
		Checksums: f.checksums,
		Reason:    f.reason,
		FileName:  f.name,
		Only:      f.only,
		DryRun:    f.dryRun,
	}
	if f.digest != "" {
		digest, err := trust.ParseDigest(f.digest)
		if err != nil {
			return err
		}
		opts.Digest = &digest
	}
	holder, err := a.holderNear(paths, f.keys)
	if err != nil {
		return err
	}
	holder.Confirm = a.showAndGoOn

	withdrawal, err := holder.Withdraw(ctx, opts)
	out.Withdrawn = withdrawal.Withdrawn
	out.OtherNames = withdrawal.OtherNames
	out.Earlier = withdrawal.Earlier
	if err != nil {
		return err
	}
	for _, s := range withdrawal.OtherNames {
		a.Say("%s has the same bytes, and is taken too.", s.Name)
	}
	for _, w := range withdrawal.Earlier {
		a.Say("%s is already withdrawn, in record %d: %s", w.Name, w.Version, w.Reason)
	}
	if f.dryRun {
		a.Say("Would withdraw %s.", text.Count(len(withdrawal.Withdrawn), "release"))
		a.listSubjects(withdrawal.Withdrawn)
	}
	a.showOutcome(withdrawal.Outcome, &out.changeResult)
	if withdrawal.Record != nil && !withdrawal.Pending() {
		a.Say("Publish the new %s: verifiers learn of the withdrawal from it.", maintain.HistoryFile)
	}
	return nil
}
