package catalog

import (
	"cmp"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/trust"
)

// A HistorySource reads a catalog's key history and nothing else, as [OpenHistory] does. It
// is for those who verify with service keys, and for a server that reads the history again
// while it runs. It is not safe for concurrent use.
type HistorySource struct {
	Root    string
	Options Options

	version int // of the history that was last returned
}

// Load returns the newest history that passes the pin and the memory. It may have expired,
// since an expiry must not keep a revocation from a running server. Without a pin, Load
// returns nil for a catalog that has no history.
//
// After a first success, a bad file does not stand in the way of a newer history that has
// been kept for a named pin.
func (s *HistorySource) Load() (*trust.History, error) {
	history, err := OpenHistory(s.Root, s.Options)
	if err != nil {
		history = s.newerKept()
		if history == nil {
			return nil, err
		}
	}
	if history != nil {
		s.version = history.Head().Version
	}
	return history, nil
}

// newerKept returns the kept history if it is sound and has moved on since the last Load.
func (s *HistorySource) newerKept() *trust.History {
	if s.Options.Kept == "" || s.version == 0 {
		return nil
	}
	keptAlone := Options{Pin: s.Options.Pin, Memory: s.Options.Memory, History: s.Options.Kept}
	kept, err := OpenHistory(s.Root, keptAlone)
	if err != nil || kept.Head().Version <= s.version {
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
