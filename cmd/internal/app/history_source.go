package app

import (
	"cmp"

	"github.com/keyturn/keyturn/catalog"
)

// FindHistory returns the source that [App.PinnedHistory] reads. Without a pin, it is the
// catalog around the path near or the current folder, and nil if there is none.
func (a *App) FindHistory(f PinFlags, near string) (*catalog.HistorySource, error) {
	root, err := a.FindRoot(near)
	if err != nil && a.CatalogFlag != "" {
		return nil, err
	}
	if f.Pin == "" && root == "" {
		return nil, nil
	}
	if f.Pin == "" {
		return &catalog.HistorySource{Root: root}, nil
	}
	opts, err := a.PinOptions(f.Pin)
	if err != nil {
		return nil, err
	}
	opts.History = f.History
	return &catalog.HistorySource{Root: cmp.Or(root, "."), Options: opts}, nil
}
