package app

import (
	"cmp"
	"path/filepath"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/trust"
)

// A HistorySource is where a key history is read from, for a server that reads it again.
type HistorySource struct {
	root string
	opts catalog.Options

	version int // of the history that Load last returned
}

// FindHistory returns the source that [App.PinnedHistory] reads. Without a pin, it is the
// catalog around the path near or the current folder, and nil if there is none.
func (a *App) FindHistory(f PinFlags, near string) (*HistorySource, error) {
	root, err := a.FindRoot(near)
	if err != nil && a.CatalogFlag != "" {
		return nil, err
	}
	if f.Pin == "" && root == "" {
		return nil, nil
	}
	if f.Pin == "" {
		return &HistorySource{root: root}, nil
	}
	opts, err := a.PinOptions(f.Pin)
	if err != nil {
		return nil, err
	}
	opts.History = f.History
	return &HistorySource{root: cmp.Or(root, "."), opts: opts}, nil
}

// Load reads the history, and checks it against any pin and the home's memory. It returns
// nil for a catalog that has none. Unlike [App.PinnedHistory], it minds neither expiry nor
// ATOMS.yml, since neither may keep a revocation from a running server. It is not safe for
// concurrent use.
func (s *HistorySource) Load() (*trust.History, error) {
	history, err := catalog.OpenHistory(s.root, s.opts)
	if err == nil || s.opts.Kept == "" || s.version == 0 {
		return s.loaded(history), err
	}
	// Nor may a bad file stand in the way of what "pins update" has brought since the last call.
	keptAlone := catalog.Options{Pin: s.opts.Pin, Memory: s.opts.Memory, History: s.opts.Kept}
	if kept, keptErr := catalog.OpenHistory(s.root, keptAlone); keptErr == nil && kept.Head().Version > s.version {
		return s.loaded(kept), nil
	}
	return nil, err
}

// loaded notes how far a history has come, and returns it.
func (s *HistorySource) loaded(history *trust.History) *trust.History {
	if history != nil {
		s.version = history.Head().Version
	}
	return history
}

// Path returns the history's file: the one named, or else the catalog's. With a named
// pin it need not exist.
func (s *HistorySource) Path() string {
	return cmp.Or(s.opts.History, filepath.Join(s.root, maintain.HistoryFile))
}

// Files returns the files that Load reads. Some may not exist.
func (s *HistorySource) Files() []string {
	files := []string{s.Path()}
	if s.opts.Kept != "" {
		files = append(files, s.opts.Kept)
	}
	return files
}
