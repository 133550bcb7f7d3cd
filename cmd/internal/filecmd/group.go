// Package filecmd holds the commands for plain files and atoms: sign, verify, validate,
// canonicalize and publish.
package filecmd

import (
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/selection"
)

// A Group is this package's commands, within one run of the program.
type Group struct{ *app.App }

// New returns the commands for a run.
func New(a *app.App) *Group { return &Group{a} }

func (a *Group) worker() selection.Worker {
	return selection.Worker{Base: &a.Base, Progress: a.Progress}
}

// showSigned prints what became of the items that a holder has signed.
func (a *Group) showSigned(s *selection.Selection, signed []maintain.Item, words selection.Wording, out *selection.Results) error {
	items := make([]selection.Item, len(signed))
	for i, item := range signed {
		items[i] = selection.Item{Target: item.Target, Result: item.Result}
	}
	return a.worker().Show(s, items, words, out)
}

// already marks the summary of an item that an earlier run had done.
func already(r *catalog.Result, summary string) string {
	if r.Changed {
		return summary
	}
	return "already " + summary
}
