package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/report"
	"github.com/keyturn/keyturn/trust"
)

func (a *app) statusCommand() *cobra.Command {
	var html string
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the catalog's keys, custody and quorums, and what needs attention",
		Example: "  keyturn status\n  keyturn status --html status.html",
		Args:    cobra.NoArgs,
		RunE:    handle(a, func(_ context.Context, _ []string, out *report.Status) error { return a.status(html, out) }),
	}
	addHTMLFlag(cmd, &html)
	return cmd
}

func (a *app) status(html string, out *report.Status) error {
	root, err := a.useRoot()
	if err != nil {
		return err
	}
	b, err := keybook.Load(root, "")
	if err != nil {
		return err
	}
	held, heldErr := a.heldKeys()
	content, err := report.SurveyContent(root, a.progress)
	if err != nil {
		return err
	}
	s, warnings := report.NewStatus(b, content, held, now())
	if heldErr != nil {
		warnings = append(warnings, keysUnread(heldErr))
	}
	if home, err := settings.Home(); err == nil {
		if stale := b.CheckCurrent(home); stale != nil {
			warnings = append(warnings, stale)
		}
	}
	*out = *s
	if a.showStatus(s); len(warnings) > 0 {
		a.say("")
	}
	a.warn(warnings...)
	return a.writePage(html, func() ([]byte, error) { return s.HTML(warnings, now()) })
}

// keysUnread is the warning of a report that goes on without some or all of the user's keys.
func keysUnread(err error) *fault.Error {
	e := fault.From(err, fault.Signing, "unreadable")
	return fault.New(e.Kind, e.Code, "your own keys may not be recognised: %s", e.Message).At(e.Path, e.Line).WithHint("%s", e.Hint)
}

func (a *app) showStatus(s *report.Status) {
	a.say("Catalog  %s", s.Catalog)
	if s.Version > 0 {
		expiry := "does not expire"
		if !s.ExpiresAt.IsZero() {
			expiry = "expires " + date(s.ExpiresAt)
		}
		a.say("Pin      %s", s.Pin)
		a.say("History  %s, %s", count(s.Version, "record"), expiry)
	}
	a.say("Content  %d with their quorum, %d without", s.Valid, len(s.Failing))
	if len(s.Failing) > 0 {
		a.say("Failing  %s", firstFew(s.Failing))
	}
	if s.Unsigned > 0 {
		a.say("Unsigned %s, which nothing vouches for", count(s.Unsigned, "file"))
	}

	rows := [][]string{{"KEY", "ROLE", "ALGORITHM", "STATE", "CREATED", "EXPIRES", "CUSTODY", "YOURS"}}
	for _, k := range s.Keys {
		state := string(k.Status)
		if k.Status == trust.Revoked && k.Reason != "" {
			state += " (" + string(k.Reason) + ")"
		}
		rows = append(rows, []string{
			k.ID, string(k.Role), string(k.Algorithm), state, date(k.CreatedAt), date(k.ExpiresAt),
			cmp.Or(k.Backend, "unknown") + ", " + custody(k.Conforming), cmp.Or(k.LocalName, "-"),
		})
	}
	if len(s.Keys) > 0 {
		a.say("")
		a.table(rows)
	}

	rows = [][]string{{"RULE", "QUORUM", "KEYS THAT COUNT"}}
	for _, r := range s.Rules {
		var have []string
		for _, n := range r.Available {
			have = append(have, fmt.Sprintf("%d %s", n.Count, n.Role))
		}
		rows = append(rows, []string{r.Name, r.Rule.String(), strings.Join(have, ", ")})
	}
	a.say("")
	a.table(rows)
}
