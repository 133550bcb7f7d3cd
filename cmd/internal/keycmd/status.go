package keycmd

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/reportpage"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// StatusCommand returns "keyturn status".
func (a *Group) StatusCommand() *cobra.Command {
	var html string
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the catalog's keys, custody and quorums, and what needs attention",
		Example: "  keyturn status\n  keyturn status --html status.html",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *maintain.Status) error {
			return a.status(ctx, html, out)
		}),
	}
	app.AddHTMLFlag(cmd, &html)
	return cmd
}

func (a *Group) status(ctx context.Context, html string, out *maintain.Status) error {
	root, err := a.UseRoot()
	if err != nil {
		return err
	}
	held, heldErr := a.HeldKeys()
	*out, err = a.Holder(root, a.LockedSigners(slices.Collect(maps.Values(held))...)).Status(ctx)
	if err != nil {
		return err
	}
	warnings := out.Warnings
	if heldErr != nil {
		warnings = append(warnings, app.KeysUnread(heldErr))
	}
	a.showStatus(out)
	if len(warnings) > 0 {
		a.Say("")
	}
	a.Warn(warnings...)
	return a.WritePage(html, func() ([]byte, error) { return reportpage.Status(out, warnings, core.Now()) })
}

func (a *Group) showStatus(s *maintain.Status) {
	a.Say("Catalog  %s", s.Catalog)
	if s.Version > 0 {
		expiry := "does not expire"
		if !s.ExpiresAt.IsZero() {
			expiry = "expires " + app.Date(s.ExpiresAt)
		}
		a.Say("Pin      %s", s.Pin)
		if s.Head != s.Pin {
			a.Say("Head     %s (as a pin, it also refuses every earlier history)", s.Head)
		}
		a.Say("History  %s, %s", app.Count(s.Version, "record"), expiry)
	}
	a.Say("Content  %d with their quorum, %d without", s.Valid, len(s.Failing))
	if len(s.Failing) > 0 {
		a.Say("Failing  %s", text.FirstFew(s.Failing))
	}
	if r := s.Releases; r != (maintain.ReleaseCounts{}) {
		a.Say("Releases %d sealed, %d valid by their quorum, %d failing, %d withdrawn",
			r.Sealed, r.Signed, r.Failing, r.Withdrawn)
	}
	if s.Unsigned > 0 {
		a.Say("Unsigned %s", app.Count(s.Unsigned, "file"))
	}

	rows := [][]string{{"KEY", "ROLE", "ALGORITHM", "STATE", "CREATED", "EXPIRES", "CUSTODY", "YOURS"}}
	var holders []string
	for _, k := range s.Keys {
		holders = append(holders, k.Holder)
		state := describeState(k.Status, k.Reason)
		rows = append(rows, []string{
			k.ID, string(k.Role), string(k.Algorithm), state, app.Date(k.CreatedAt), app.Date(k.ExpiresAt),
			cmp.Or(k.Backend, "unknown") + ", " + app.Custody(k.Conforming), cmp.Or(k.LocalName, "-"),
		})
	}
	if len(s.Keys) > 0 {
		a.Say("")
		a.Table(withHolders(rows, holders))
	}
	a.showServiceKeys(s.ServiceKeys)

	a.Say("")
	a.showRules(s.Rules)
}

func (a *Group) showRules(rules []maintain.RuleStatus) {
	rows := [][]string{{"RULE", "QUORUM", "KEYS THAT COUNT"}}
	for _, r := range rules {
		var have []string
		for _, n := range r.Available {
			have = append(have, fmt.Sprintf("%d %s", n.Count, n.Role))
		}
		rows = append(rows, []string{r.Name, r.Rule.String(), strings.Join(have, ", ")})
	}
	a.Table(rows)
}

func describeState(status trust.Status, reason trust.Reason) string {
	if status == trust.Revoked && reason != "" {
		return string(status) + " (" + string(reason) + ")"
	}
	return string(status)
}

func (a *Group) showServiceKeys(keys []maintain.ServiceKeyStatus) {
	if len(keys) == 0 {
		return
	}
	rows := [][]string{{"SERVICE KEY", "USES", "ALGORITHM", "STATE", "TENANT", "ENVIRONMENT", "EXPIRES", "YOURS"}}
	var holders []string
	for _, k := range keys {
		holders = append(holders, k.Holder)
		rows = append(rows, []string{
			k.ID, app.ListUses(k.Uses), string(k.Algorithm), describeState(k.Status, k.Reason),
			cmp.Or(k.Tenant, "any"), cmp.Or(k.Environment, "any"), app.Date(k.ExpiresAt), cmp.Or(k.LocalName, "-"),
		})
	}
	a.Say("")
	a.Table(withHolders(rows, holders))
}
