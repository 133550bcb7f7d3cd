package catalog

import (
	"cmp"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A HistorySource reads a catalog's key history and nothing else, as [OpenHistory] does. It
// is for those who verify with service keys, and for a server that reads the history again
// while it runs. It is not safe for concurrent use.
type HistorySource struct {
	Root    string
	Options Options

	last *trust.History // the history that was last returned, if any
}

// Load returns the newest history that passes the pin and the memory. It may have expired,
// since an expiry must not keep a revocation from a running server. Without a pin, Load
// returns nil for a catalog that has no history.
//
// Once it has returned a history, Load refuses any that does not continue it, even without
// a pin or a memory. A bad file then does not stand in the way of a newer history that has
// been kept for a named pin.
func (s *HistorySource) Load() (*trust.History, error) {
	history, err := s.open(s.Options)
	if err != nil {
		history = s.newerKept()
		if history == nil {
			return nil, err
		}
	}
	s.last = history
	return history, nil
}

// open is [OpenHistory], but refuses to go back on the last history.
func (s *HistorySource) open(opts Options) (*trust.History, error) {
	history, err := OpenHistory(s.Root, opts)
	if err != nil || s.last == nil {
		return history, err
	}
	if history == nil {
		return nil, keybook.MissingHistory(s.Path())
	}
	if err := history.CheckPin(s.last.Pin(), s.last.Head()); err != nil {
		return nil, fault.From(err, fault.Verification, "history-rollback").At(s.Path(), 0)
	}
	return history, nil
}

// newerKept returns the kept history if it is sound and has moved on since the last Load.
func (s *HistorySource) newerKept() *trust.History {
	if s.Options.Kept == "" || s.last == nil {
		return nil
	}
	keptAlone := Options{Pin: s.Options.Pin, Memory: s.Options.Memory, History: s.Options.Kept}
	kept, err := s.open(keptAlone)
	if err != nil || kept.Head().Version <= s.last.Head().Version {
		return nil
	}
	return kept
}

// LoadFresh is [HistorySource.Load] for a verdict: it refuses a history that has expired.
func (s *HistorySource) LoadFresh(now time.Time) (*trust.History, error) {
	history, err := s.Load()
	if err != nil || history == nil {
		return nil, err
	}
	if err := checkFresh(history, now, s.Options.Kept != ""); err != nil {
		return nil, err
	}
	return history, nil
}

// Path returns the history's file: the one named in the options, or else the catalog's.
// With a named pin it need not exist.
func (s *HistorySource) Path() string {
	return cmp.Or(s.Options.History, filepath.Join(s.Root, keybook.HistoryFile))
}

// Files returns the files that Load reads. Some may not exist.
func (s *HistorySource) Files() []string {
	files := []string{s.Path()}
	if s.Options.Kept != "" {
		files = append(files, s.Options.Kept)
	}
	return files
}
