package cli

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

// atomsResult is the JSON of the commands that work on atoms and files.
type atomsResult struct {
	Atoms []catalog.Result `json:"atoms"`
}

// showResults prints each item's result in order, then a total such as
// "3 verified, 1 failed", and returns all the errors.
func (a *app) showResults(s *selection, out *atomsResult, done string, summary func(*catalog.Result) string) error {
	errs := a.report(errors.Join(s.failures...))
	failed, superseded, untried := len(s.failures), 0, 0
	for i := range s.items {
		r := &s.items[i].Result
		if a.json {
			out.Atoms = append(out.Atoms, *r)
		}
		if r.Valid {
			// After a rotation every item has a revoked signature: one warning covers them.
			warnings := r.Warnings
			if len(s.items) > 1 && a.verbose == 0 && slices.ContainsFunc(warnings, aboutRevokedKey) {
				warnings = slices.DeleteFunc(slices.Clone(warnings), aboutRevokedKey)
				superseded++
			}
			a.showSuccess(s.items[i].Target, r, summary(r), warnings)
			continue
		}
		if len(r.Errors) == 1 && r.Errors[0].Code == batch.NotAttempted {
			untried++
		} else {
			a.showFailure(s.items[i].Target, r)
		}
		errs = append(errs, r.Errors...)
		failed++
	}
	if untried > 0 {
		a.tell(failLabel, "%d more not attempted; once the backend works, run the same command again", untried)
	}
	if superseded > 0 && !a.quiet {
		a.tell(warnLabel, "signatures by revoked keys did not count on %s that passed without them; -v shows which", count(superseded, "item"))
	}
	if total := len(s.items) + len(s.failures); total > 1 {
		a.say("%d %s, %d failed", total-failed, done, failed)
	}
	if failed > 0 && len(errs) == 0 {
		return fault.New(fault.Verification, "failed", "%d failed", failed)
	}
	return a.shown(errs)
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

func (a *app) showSuccess(t catalog.Target, r *catalog.Result, summary string, warnings []*fault.Error) {
	a.result(okLabel, "%s: %s", title(t, r), summary)
	if a.verbose > 0 {
		for _, line := range a.details(r) {
			a.say("%s%s", indent, line)
		}
	}
	for _, w := range warnings {
		if !a.quiet {
			a.tellFault(warnLabel, w)
		}
	}
}

func (a *app) showFailure(t catalog.Target, r *catalog.Result) {
	for _, e := range r.Errors {
		if e.Line == 0 && e.Path == r.Path {
			a.tell(failLabel, "%s: %s", title(t, r), e.Message)
		} else {
			a.tell(failLabel, "%s: %v", title(t, r), e)
		}
	}
	for _, line := range a.details(r) {
		a.tell(plain, "%s%s", indent, line)
	}
	for _, w := range r.Warnings {
		if w.Line > 0 { // those about signatures are among the details
			a.tell(plain, "%s%v", indent, w)
		}
	}
	if n := len(r.Errors); n > 0 && r.Errors[n-1].Hint != "" {
		a.tell(plain, "%shint: %s", indent, r.Errors[n-1].Hint)
	}
}

// details returns a line for each signature, and with -vv the digests.
func (a *app) details(r *catalog.Result) []string {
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
	if a.verbose > 1 && r.Subject != "" {
		lines = append(lines, "rule "+r.Rule.String(), "sha256 "+r.SHA256, "subject "+r.Subject)
	}
	return lines
}

// signedBy names the signatures that count, and what the quorum still lacks.
func signedBy(r *catalog.Result) string {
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

// paths returns each item's path in its catalog.
func paths(items []batch.Item) []string {
	list := make([]string, len(items))
	for i, it := range items {
		list[i] = it.Result.Path
	}
	return list
}
