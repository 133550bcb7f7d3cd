package impactcmd

import (
	"slices"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/reportpage"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/ledger/postgres"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) warnUnreadable(report *impact.Report) {
	for _, e := range report.Unreadable {
		a.Alert(fault.New(e.Kind, e.Code, "not examined: %s", e.Message).At(e.Path, e.Line).WithHint("%s", e.Hint))
	}
}

func (a *Group) showReport(report *impact.Report) {
	label := trust.Key{ID: report.Key, Holder: report.Holder}.Label()
	if report.Name != "" && report.Name != report.Key {
		a.Say("Key %s (%s)", label, report.Name)
	} else {
		a.Say("Key %s", label)
	}
	for _, k := range report.ServiceKeys {
		a.showServiceKey(k)
	}
	a.showItems(report.Affected)
	a.showDigests(report.Affected)
	a.showTotal(report.Affected)
	a.showSearched(report)
	for _, admitted := range report.Admitted {
		a.warnAdmitted(admitted)
	}
	a.showDoubtful(report.Doubtful)
	a.showCommands(report)
}

func (a *Group) showServiceKey(k impact.ServiceKey) {
	state := "is not revoked"
	if k.Revoked {
		state = "was revoked as " + string(k.Reason) + " on " + app.Date(k.RevokedAt)
	}
	a.Say("It is the service key %s for %s, and %s (catalog: %s).",
		k.Label(), app.ListUses(k.Uses), state, text.ShellPath(k.Catalog))
}

func (a *Group) showItems(items []impact.Item) {
	if len(items) == 0 {
		return
	}
	rows := [][]string{{"ITEM", "KIND", "CLAIMED", "WITHOUT THE KEY"}}
	for _, item := range items {
		title := reportpage.ItemTitle(item)
		if item.Kind == impact.File && !item.OnDisk {
			title += " (not under the paths)"
		}
		claimed := app.Date(item.SignedAt)
		if item.AfterSince {
			claimed += " (after the leak)"
		}
		verdict := "NOT VALID: "
		if item.StillValid {
			verdict = "valid: "
		}
		rows = append(rows, []string{title, string(item.Kind), claimed, verdict + item.Detail})
	}
	a.Say("")
	a.Table(rows)
	a.Say("")
}

func (a *Group) showDigests(items []impact.Item) {
	var rows [][]string
	for _, item := range items {
		if item.SHA256 != "" {
			rows = append(rows, []string{"  " + item.Name, "sha256:" + item.SHA256})
		}
	}
	if len(rows) == 0 {
		return
	}
	a.Say("The names and digests that it signed:")
	a.Table(rows)
	a.Say("")
}

func (a *Group) showTotal(items []impact.Item) {
	if len(items) == 0 {
		a.Say("No signature of the key was found in what was searched.")
		return
	}
	valid := 0
	for _, item := range items {
		if item.StillValid {
			valid++
		}
	}
	a.Say("It signed %s in what was searched, of which %d would stay valid.", app.Count(len(items), "item"), valid)
}

func (a *Group) showSearched(report *impact.Report) {
	a.Say("")
	if places := reportpage.DescribeSearched(report.Searched); len(places) > 0 {
		a.Say("Searched:")
		for _, place := range places {
			a.Say("  %s", place)
		}
	}
	if report.Complete {
		a.Say("The search of these places was complete.")
	} else {
		a.Say("The search was NOT complete:")
		a.showGaps(report)
	}
	for _, limit := range report.Searched.Limits {
		a.Say("%s", limit)
	}
}

// showGaps gives a hint once. Those of unreadable files come with their warnings.
func (a *Group) showGaps(report *impact.Report) {
	hinted := map[string]bool{"": true}
	for _, e := range report.Unreadable {
		hinted[e.Hint] = true
	}
	for _, gap := range report.Gaps {
		a.Say("  %v", gap)
		if !hinted[gap.Hint] {
			hinted[gap.Hint] = true
			a.Say("%shint: %s", core.Indent, gap.Hint)
		}
	}
}

func (a *Group) showDoubtful(doubtful []impact.Doubt) {
	if len(doubtful) == 0 {
		return
	}
	a.Say("")
	a.Say("These rest on the leaked key's word, so the thief may have made them. Revoking the key does not undo them:")
	for _, doubt := range doubtful {
		for _, line := range app.DescribeReliance(doubt.Reliance) {
			a.Say("  %s", line)
		}
	}
}

func (a *Group) showCommands(report *impact.Report) {
	if len(report.Commands) == 0 {
		return
	}
	a.Say("")
	a.Say("A thief can backdate, so compare each item with a copy that you trust. Then, in this order:")
	for _, command := range report.Commands {
		a.Say("  %s", command)
	}
	a.Say("If one of them leaves a change pending, have that approved before you run the next.")
	mendsDatabase := func(item impact.Item) bool { return postgres.IsURL(item.Path) && len(item.Commands) > 0 }
	if slices.ContainsFunc(report.Affected, mendsDatabase) {
		a.Say("These commands hold no password. If the database needs one, give it in PGPASSWORD.")
	}
}

func (a *Group) warnAdmitted(k impact.AdmittedKey) {
	const message = "%s became %s in record %d on the leaked key's word alone, and stays valid"
	const hint = "if nobody owns up to it, it is the thief's: revoke it too, and run: keyturn impact %s %s"
	became := string(k.Role)
	if len(k.Uses) > 0 {
		became = "a service key for " + app.ListUses(k.Uses)
	}
	label := trust.Key{ID: k.Key, Holder: k.Holder}.Label()
	a.Alert(fault.New(fault.Verification, "key-admitted", message, label, became, k.Record).
		At(k.Catalog, 0).
		WithHint(hint, k.Argument, text.ShellPath(k.Catalog)))
}
