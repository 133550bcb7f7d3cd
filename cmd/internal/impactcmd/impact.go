package impactcmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/reportpage"
	"github.com/keyturn/keyturn/impact"
)

type impactFlags struct {
	since string
	trust string
	html  string
}

// ImpactCommand returns the command "impact".
func (a *Group) ImpactCommand() *cobra.Command {
	var flags impactFlags
	cmd := &cobra.Command{
		Use:   "impact KEY [PATH...]",
		Short: "Report what a leaked key has signed, and how to mend it",
		Long: `Impact finds the key's signatures in atoms, signed files, a catalog's signing record, git commits
and tags, artifacts, ledgers, files of DNS records and custodian grants. It changes nothing, and says
what it searched and whether that search was complete.

KEY is an id, a name, a fingerprint or a public key file. A PATH is a file, a folder or a postgres://
URL, which is the only use of the network. Without a PATH it looks in this folder, and at your own
identities and grants.

A thief can backdate, so --since marks items and leaves none out.`,
		Example: `  keyturn impact release
  keyturn impact leaked.pem releases audit.jsonl --since 2026-11-02 --html incident.html
  keyturn impact audit postgres://auditor@db.example/logs`,
		Args: cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *impact.Report) error {
			return a.runImpact(ctx, args[0], args[1:], flags, out)
		}),
	}
	cmd.Flags().StringVar(&flags.since, "since", "", "the `TIME` from which the key may have been stolen")
	cmd.Flags().StringVar(&flags.trust, "trust", "", "the JWK Set `FILE` that artifacts and ledgers are verified with")
	app.AddHTMLFlag(cmd, &flags.html)
	return cmd
}

func (a *Group) runImpact(ctx context.Context, ref string, paths []string, flags impactFlags, out *impact.Report) error {
	query, err := a.buildQuery(ref, paths, flags)
	if err != nil {
		return err
	}
	a.WarnIfRotated(ref, "impact")
	closeDatabases, err := openDatabases(ctx, &query)
	defer closeDatabases()
	if err != nil {
		return err
	}
	report, err := impact.Assess(ctx, query)
	if report != nil {
		// Even with an error: the key that was not found may lie in a file that could not be read.
		*out = *report
		defer a.warnUnreadable(report)
	}
	if err != nil {
		return err
	}
	a.showReport(report)
	return a.WritePage(flags.html, func() ([]byte, error) { return reportpage.Impact(report, query.Now) })
}
