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
	a.Tell(Plain, "These were signed by the compromised key, so the thief's work may be among them:")
	for _, item := range review.Items {
		a.Tell(Plain, "  %s  sha256 %.16s", item.Target.Path, item.Result.SHA256)
	}
	return Interactive() && a.Confirm("Have you reviewed them all, and should they be signed?")
}
