package app

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/trust"
)

// AtomsResult is the JSON of the commands that work on atoms and files.
type AtomsResult struct {
	Atoms []catalog.Result `json:"atoms"`
}

// ShowResults prints each item's result in order, then a total such as
// "3 verified, 1 failed", and returns all the errors.
func (a *App) ShowResults(s *Selection, out *AtomsResult, done string, summary func(*catalog.Result) string) error {
	errs := a.Report(errors.Join(s.failures...))
	failed, superseded, untried := len(s.failures), 0, 0
	for i := range s.Items {
		r := &s.Items[i].Result
		if a.JSON {
			out.Atoms = append(out.Atoms, *r)
		}
		if r.Valid {
			// After a rotation every item has a revoked signature: one warning covers them.
			warnings := r.Warnings
			if len(s.Items) > 1 && a.Verbose == 0 && slices.ContainsFunc(warnings, aboutRevokedKey) {
				warnings = slices.DeleteFunc(slices.Clone(warnings), aboutRevokedKey)
				superseded++
			}
			a.showSuccess(s.Items[i].Target, r, summary(r), warnings)
			continue
		}
		if len(r.Errors) == 1 && r.Errors[0].Code == batch.NotAttempted {
			untried++
		} else {
			a.ShowFailure(s.Items[i].Target, r)
		}
		errs = append(errs, r.Errors...)
		failed++
	}
	if untried > 0 {
		a.Tell(FailLabel, "%d more not attempted; once the backend works, run the same command again", untried)
	}
	if superseded > 0 && !a.Quiet {
		a.Tell(warnLabel, "signatures by revoked keys did not count on %s that passed without them; -v shows which", Count(superseded, "item"))
	}
	if total := len(s.Items) + len(s.failures); total > 1 {
		a.Say("%d %s, %d failed", total-failed, done, failed)
	}
	if failed > 0 && len(errs) == 0 {
		return fault.New(fault.Verification, "failed", "%d failed", failed)
	}
	return a.Shown(errs)
}

func aboutRevokedKey(w *fault.Error) bool { return w.Code == string(trust.Revoked) }

// title is what a target is called in text: an atom's id without the catalog's
// name, or a file's path.
func title(t catalog.Target, r *catalog.Result) string {
	if _, name, ok := strings.Cut(r.ID, "/"); ok && r.Kind == catalog.Atom {
		return name
	}
	return t.Path
}

func (a *App) showSuccess(t catalog.Target, r *catalog.Result, summary string, warnings []*fault.Error) {
	a.Result(OKLabel, "%s: %s", title(t, r), summary)
	if a.Verbose > 0 {
		for _, line := range a.details(r) {
			a.Say("%s%s", Indent, line)
		}
	}
	for _, w := range warnings {
		if !a.Quiet {
			a.TellFault(warnLabel, w)
		}
	}
}

func (a *App) ShowFailure(t catalog.Target, r *catalog.Result) {
	for _, e := range r.Errors {
		if e.Line == 0 && e.Path == r.Path {
			a.Tell(FailLabel, "%s: %s", title(t, r), e.Message)
		} else {
			a.Tell(FailLabel, "%s: %v", title(t, r), e)
		}
	}
	for _, line := range a.details(r) {
		a.Tell(Plain, "%s%s", Indent, line)
	}
	for _, w := range r.Warnings {
		if w.Line > 0 { // those about signatures are among the details
			a.Tell(Plain, "%s%v", Indent, w)
		}
	}
	if n := len(r.Errors); n > 0 && r.Errors[n-1].Hint != "" {
		a.Tell(Plain, "%shint: %s", Indent, r.Errors[n-1].Hint)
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

// SignedBy names the signatures that count, and what the quorum still lacks.
func SignedBy(r *catalog.Result) string {
	var b strings.Builder
	b.WriteString("signed by")
	separator := " "
	for _, s := range r.Signatures {
		if s.Status == trust.OK {
			b.WriteString(separator + s.KeyID + " (" + string(s.Role) + ")")
			separator = ", "
		}
	}
	if len(r.Missing) > 0 {
		b.WriteString("; still needs " + trust.Describe(r.Missing))
	}
	return b.String()
}

// Paths returns each item's path in its catalog.
func Paths(items []batch.Item) []string {
	list := make([]string, len(items))
	for i, it := range items {
		list[i] = it.Result.Path
	}
	return list
}
