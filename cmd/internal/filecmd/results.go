package filecmd

import (
	"errors"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// atomsResult is the JSON of the commands that work on atoms and files.
type atomsResult struct {
	Atoms []catalog.Result `json:"atoms"`
}

// wording is how a command speaks of the items that succeed.
type wording struct {
	done    string                       // as in "3 verified, 1 failed"
	summary func(*catalog.Result) string // follows an item's name
}

// showResults prints each item's result in order, and then the totals. It returns all
// the errors, those of the selection's paths included.
func (a *Group) showResults(s *selection, items []maintain.Item, words wording, out *atomsResult) error {
	errs := a.Report(errors.Join(s.failures...))
	failed := len(s.failures)
	notAttempted := 0
	withRevokedKey := 0
	for i := range items {
		item := &items[i]
		if a.JSON {
			out.Atoms = append(out.Atoms, item.Result)
		}
		if item.Result.Valid {
			// After a rotation every item has a revoked signature, so one warning covers them.
			warnings := item.Result.Warnings
			if len(items) > 1 && a.Verbose == 0 && slices.ContainsFunc(warnings, isAboutRevokedKey) {
				warnings = slices.DeleteFunc(slices.Clone(warnings), isAboutRevokedKey)
				withRevokedKey++
			}
			a.ShowSuccess(item.Target.Path, &item.Result, words.summary(&item.Result), warnings)
			continue
		}
		failed++
		errs = append(errs, item.Result.Errors...)
		if len(item.Result.Errors) == 1 && item.Result.Errors[0].Code == "not-attempted" {
			notAttempted++
		} else {
			a.ShowFailure(item.Target.Path, &item.Result)
		}
	}

	if notAttempted > 0 {
		a.Tell(core.FailLabel, "%d more not attempted; once the backend works, run the same command again", notAttempted)
	}
	if withRevokedKey > 0 && !a.Quiet {
		a.Tell(core.WarnLabel, "signatures by revoked keys did not count on %s that passed without them; -v shows which",
			text.Count(withRevokedKey, "item"))
	}
	if total := len(items) + len(s.failures); total > 1 {
		a.Say("%d %s, %d failed", total-failed, words.done, failed)
	}
	if failed > 0 && len(errs) == 0 {
		return fault.New(fault.Verification, "failed", "%d failed", failed)
	}
	return a.Shown(errs)
}

func isAboutRevokedKey(w *fault.Error) bool { return w.Code == string(trust.Revoked) }

// signedBy names the signatures that count, and what the quorum still lacks.
func signedBy(r *catalog.Result) string {
	var signers []string
	for _, s := range r.Signatures {
		if s.Status == trust.OK {
			signers = append(signers, s.KeyID+" ("+string(s.Role)+")")
		}
	}
	summary := "signed by " + strings.Join(signers, ", ")
	if len(r.Missing) > 0 {
		summary += "; still needs " + trust.Describe(r.Missing)
	}
	return summary
}

// already marks the summary of an item that an earlier run had done.
func already(r *catalog.Result, summary string) string {
	if r.Changed {
		return summary
	}
	return "already " + summary
}
