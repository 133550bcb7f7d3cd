package selection

import (
	"errors"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// An Item is a target, and what became of it.
type Item struct {
	Target catalog.Target
	Result catalog.Result
}

// Results is the JSON of the commands that work on atoms and files.
type Results struct {
	Atoms []catalog.Result `json:"atoms"`
}

// Wording is how a command speaks of the items that succeed.
type Wording struct {
	Done    string                       // as in "3 verified, 1 failed"
	Summary func(*catalog.Result) string // follows an item's name
}

// Show prints each item's result in order, and then the totals. It returns all
// the errors, those of the selection's paths included.
func (w Worker) Show(s *Selection, items []Item, words Wording, out *Results) error {
	errs := w.Report(errors.Join(s.Failures...))
	failed := len(s.Failures)
	notAttempted := 0
	withRevokedKey := 0
	for i := range items {
		item := &items[i]
		if w.JSON {
			out.Atoms = append(out.Atoms, item.Result)
		}
		if item.Result.Valid {
			// After a rotation every item has a revoked signature, so one warning covers them.
			warnings := item.Result.Warnings
			if len(items) > 1 && w.Verbose == 0 && slices.ContainsFunc(warnings, isAboutRevokedKey) {
				warnings = slices.DeleteFunc(slices.Clone(warnings), isAboutRevokedKey)
				withRevokedKey++
			}
			w.ShowSuccess(item.Target.Path, &item.Result, words.Summary(&item.Result), warnings)
			continue
		}
		failed++
		errs = append(errs, item.Result.Errors...)
		if len(item.Result.Errors) == 1 && item.Result.Errors[0].Code == "not-attempted" {
			notAttempted++
		} else {
			w.ShowFailure(item.Target.Path, &item.Result)
		}
	}

	if notAttempted > 0 {
		w.Tell(core.FailLabel, "%d more not attempted; once the backend works, run the same command again", notAttempted)
	}
	if withRevokedKey > 0 && !w.Quiet {
		w.Tell(core.WarnLabel, "signatures by revoked keys did not count on %s that passed without them; -v shows which",
			text.Count(withRevokedKey, "item"))
	}
	if total := len(items) + len(s.Failures); total > 1 {
		w.Say("%d %s, %d failed", total-failed, words.Done, failed)
	}
	if failed > 0 && len(errs) == 0 {
		return fault.New(fault.Verification, "failed", "%d failed", failed)
	}
	return w.Shown(errs)
}

func isAboutRevokedKey(warning *fault.Error) bool { return warning.Code == string(trust.Revoked) }

// SignedBy names the signatures that count, and what the quorum still lacks.
func SignedBy(r *catalog.Result) string {
	var signers []string
	for _, s := range r.Signatures {
		if s.Status == trust.OK {
			signers = append(signers, s.Label()+" ("+string(s.Role)+")")
		}
	}
	summary := "signed by " + strings.Join(signers, ", ")
	if len(r.Missing) > 0 {
		summary += "; still needs " + trust.Describe(r.Missing)
	}
	return summary
}
