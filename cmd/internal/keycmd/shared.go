package keycmd

import (
	"github.com/keyturn/keyturn/catalog/maintain"
)

// This file is for commands of other packages that change the key history.

// A ChangeResult is the JSON of a change to the key history.
type ChangeResult = changeResult

// HolderNear returns the user at work on the current folder's catalog, or else on the one
// around path. It shows each change before it is signed, with the named keys or any at hand.
func (a *Group) HolderNear(path string, keys []string) (*maintain.Holder, error) {
	holder, err := a.holderNear([]string{path}, keys)
	if err != nil {
		return nil, err
	}
	holder.Confirm = a.showAndGoOn
	return holder, nil
}

// ShowOutcome says whether a change has taken effect, and what comes next.
func (a *Group) ShowOutcome(outcome maintain.Outcome, out *ChangeResult) { a.showOutcome(outcome, out) }
