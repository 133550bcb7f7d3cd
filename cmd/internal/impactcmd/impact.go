package impactcmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/reportpage"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/internal/encoding/text"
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
		Long: `Impact finds the key's signatures in atoms, signed files, artifacts, ledgers, files of DNS records
and custodian grants. It is offline, and changes nothing. KEY is an id, a name, a fingerprint or a
public key file. Without a PATH it looks in this folder, and at your own identities and grants.

A thief can backdate, so --since marks items and leaves none out.`,
		Example: `  keyturn impact release
  keyturn impact leaked.pem releases audit.jsonl --since 2026-11-02 --html incident.html`,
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

func (a *Group) warnUnreadable(report *impact.Report) {
	for _, e := range report.Unreadable {
		a.Alert(fault.New(e.Kind, e.Code, "not examined: %s", e.Message).At(e.Path, e.Line).WithHint("%s", e.Hint))
	}
}

func (a *Group) showReport(report *impact.Report) {
	if report.Name != "" && report.Name != report.Key {
		a.Say("Key %s (%s)", report.Key, report.Name)
	} else {
		a.Say("Key %s", report.Key)
	}
	a.showItems(report.Affected)

	valid := 0
	for _, item := range report.Affected {
		if item.StillValid {
			valid++
		}
	}
	a.Say("It signed %s, of which %d would stay valid. %s looked at, %d not readable.",
		app.Count(len(report.Affected), "item"), valid, app.Count(report.Files, "file"), len(report.Unreadable))

	for _, admitted := range report.Admitted {
		a.warnAdmitted(admitted)
	}
	if len(report.Commands) > 0 {
		a.Say("A thief can backdate, so compare each item with a copy that you trust. Then, in this order:")
		for _, command := range report.Commands {
			a.Say("  %s", command)
		}
	}
}

func (a *Group) showItems(items []impact.Item) {
	if len(items) == 0 {
		return
	}
	rows := [][]string{{"PATH", "KIND", "CLAIMED", "WITHOUT THE KEY"}}
	for _, item := range items {
		claimed := app.Date(item.SignedAt)
		if item.AfterSince {
			claimed += " (after the leak)"
		}
		verdict := "NOT VALID: "
		if item.StillValid {
			verdict = "valid: "
		}
		rows = append(rows, []string{item.Path, string(item.Kind), claimed, verdict + item.Detail})
	}
	a.Say("")
	a.Table(rows)
	a.Say("")
}

func (a *Group) warnAdmitted(k impact.AdmittedKey) {
	const message = "%s became %s in record %d on the leaked key's word alone, and stays valid"
	const hint = "if nobody owns up to it, it is the thief's: revoke it too, and run: keyturn impact %s %s"
	a.Alert(fault.New(fault.Verification, "key-admitted", message, k.Key, k.Role, k.Record).
		At(k.Catalog, 0).
		WithHint(hint, k.Argument, text.ShellPath(k.Catalog)))
}
