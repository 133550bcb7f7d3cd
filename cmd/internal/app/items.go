package app

import (
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// This file prints atoms and plain files.

// title is what an item is called in text: an atom's id without the catalog's name, or
// a file's path.
func title(item *maintain.Item) string {
	_, name, hasCatalog := strings.Cut(item.Result.ID, "/")
	if hasCatalog && item.Result.Kind == catalog.Atom {
		return name
	}
	return item.Target.Path
}

// ShowSuccess prints an item's line, and the warnings given.
func (a *App) ShowSuccess(item *maintain.Item, summary string, warnings []*fault.Error) {
	a.Result(OKLabel, "%s: %s", title(item), summary)
	if a.Verbose > 0 {
		for _, line := range a.details(&item.Result) {
			a.Say("%s%s", Indent, line)
		}
	}
	if !a.Quiet {
		for _, w := range warnings {
			a.TellFault(WarnLabel, w)
		}
	}
}

// ShowFailure prints why an item failed, what became of each signature, and what to do.
func (a *App) ShowFailure(item *maintain.Item) {
	r := &item.Result
	hint := ""
	for _, e := range r.Errors {
		if e.Line == 0 && e.Path == r.Path {
			a.Tell(FailLabel, "%s: %s", title(item), e.Message)
		} else {
			a.Tell(FailLabel, "%s: %v", title(item), e)
		}
		hint = e.Hint
	}
	for _, line := range a.details(r) {
		a.Tell(Plain, "%s%s", Indent, line)
	}
	for _, w := range r.Warnings {
		if w.Line > 0 { // those about signatures are among the details
			a.Tell(Plain, "%s%v", Indent, w)
		}
	}
	if hint != "" {
		a.Tell(Plain, "%shint: %s", Indent, hint)
	}
}

// details returns a line for each signature, and with -vv the digests.
func (a *App) details(r *catalog.Result) []string {
	width := len(trust.Revoked)
	for _, s := range r.Signatures {
		width = max(width, len(s.Status))
	}
	var lines []string
	for _, s := range r.Signatures {
		line := fmt.Sprintf("%-*s  %s  %s", width, s.Status, s.KeyID, s.Role)
		if s.Detail != "" {
			line = strings.TrimRight(line, " ") + " (" + s.Detail + ")"
		}
		lines = append(lines, line)
	}
	if a.Verbose > 1 && r.Subject != "" {
		lines = append(lines, "rule "+r.Rule.String(), "sha256 "+r.SHA256, "subject "+r.Subject)
	}
	return lines
}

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
		a.Tell(Plain, "These were signed by the compromised key, so the thief's work may be among them:")
	}
	for _, item := range review.Items {
		a.Tell(Plain, "  %s  sha256 %s", item.Target.Path, item.Result.SHA256)
	}
	if len(review.Releases) == 0 {
		return Interactive() && a.Confirm("Have you reviewed them all, and should they be signed?")
	}
	a.Tell(Plain, "These releases are to be sealed, and no quorum of today's keys vouches for them. "+
		"Compare each digest with a copy that you trust:")
	for i := range review.Releases {
		r := &review.Releases[i]
		a.Tell(Plain, "  %s", r.SealSubject())
		if r.Path == r.ID {
			a.Tell(Plain, "%s%s", Indent, DescribeSigners(r))
		} else {
			a.Tell(Plain, "%s%s, in %s", Indent, DescribeSigners(r), r.Path)
		}
	}
	return Interactive() && a.Confirm("Have you reviewed them all, and should they stay valid for good?")
}

// DescribeSigners names the keys whose signatures are intact, and what has become of each.
func DescribeSigners(r *catalog.Result) string {
	var signers []string
	for _, s := range r.Signatures {
		switch {
		case s.Status == trust.OK:
			signers = append(signers, s.KeyID+" ("+string(s.Role)+")")
		case s.Intact && s.Detail != "":
			signers = append(signers, s.KeyID+" ("+string(s.Status)+": "+s.Detail+")")
		case s.Intact:
			signers = append(signers, s.KeyID+" ("+string(s.Status)+")")
		}
	}
	return "signed by " + strings.Join(signers, ", ")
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
