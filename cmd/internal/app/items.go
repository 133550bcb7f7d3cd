package app

import (
	"fmt"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/trust"
)

// This file shows maintainers what they are asked to vouch for.

// Paths returns each item's path in its catalog.
func Paths(items []maintain.Item) []string {
	paths := make([]string, len(items))
	for i, item := range items {
		paths[i] = item.Result.Path
	}
	return paths
}

// Agreement returns how the user agrees to a list: by the token of --agree, or else by
// answering on the terminal.
func (a *App) Agreement(token string) maintain.Agreement {
	return maintain.Agreement{Token: token, Ask: a.askToVouch}
}

func (a *App) askToVouch(review maintain.Review) bool {
	if len(review.Items) > 0 {
		a.Tell(core.Plain, "These were signed by the compromised key, so the thief's work may be among them:")
	}
	for _, item := range review.Items {
		a.Tell(core.Plain, "  %s  sha256 %s", item.Target.Path, item.Result.SHA256)
	}
	if len(review.Releases) == 0 {
		return Interactive() && a.Confirm("Have you reviewed them all, and should they be signed?")
	}
	a.Tell(core.Plain, "These releases are to be sealed, and no quorum of today's keys vouches for them. "+
		"Compare each digest with a copy that you trust:")
	for i := range review.Releases {
		r := &review.Releases[i]
		a.Tell(core.Plain, "  %s", r.SealSubject())
		if r.Path == r.ID {
			a.Tell(core.Plain, "%s%s", core.Indent, core.DescribeSigners(r))
		} else {
			a.Tell(core.Plain, "%s%s, in %s", core.Indent, core.DescribeSigners(r), r.Path)
		}
	}
	return Interactive() && a.Confirm("Have you reviewed them all, and should they stay valid for good?")
}

// DescribeReliance returns the lines for a seal or a withdrawal that rests on a leaked key.
func DescribeReliance(r trust.Reliance) []string {
	record := fmt.Sprintf("record %d", r.Version)
	if r.Through != "" {
		record += ", approved by " + r.Through + ", which the key had let in"
	}
	if r.Kind == trust.LedgerSubject {
		return describeLedgerReliance(r, record)
	}
	if r.Withdrawal {
		return []string{
			fmt.Sprintf("%s: withdrawn in %s: %s", r.Subject, record, r.Reason),
			"    if it was a good release, publish it under another name",
		}
	}
	return []string{
		fmt.Sprintf("%s: sealed in %s", r.Subject, record),
		"    if it is not yours, run: " + r.Command,
	}
}

func describeLedgerReliance(r trust.Reliance, record string) []string {
	if r.Withdrawal {
		return []string{
			fmt.Sprintf("the ledger head %s: withdrawn in %s: %s", r.Subject, record, r.Reason),
			"    if it was a true head, seal a later one with: keyturn chain seal",
		}
	}
	return []string{
		fmt.Sprintf("the ledger head %s: sealed in %s", r.Subject, record),
		"    if your ledger does not begin with those entries, run: " + r.Command,
	}
}
