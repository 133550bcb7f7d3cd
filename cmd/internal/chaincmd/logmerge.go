package chaincmd

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

// errStopReading ends the scan of a chain whose entries are no longer wanted.
var errStopReading = errors.New("no more entries are wanted")

// A logEntry is an entry and the name of its ledger.
type logEntry struct {
	*ledger.Entry
	ledger string
}

// A logMerger reads the matching entries of several chains as one sequence.
type logMerger struct {
	filter *logFilter
	warn   func(*fault.Error)
	err    error // the first failure to read, which ends the sequence
}

// A cursor is the next matching entry of one chain.
type cursor struct {
	current logEntry
	next    func() (logEntry, bool)
}

// merge yields the chains' matching entries by their clocks, keeping each chain's own order.
func (m *logMerger) merge(ctx context.Context, chains []Chain) iter.Seq[logEntry] {
	return func(yield func(logEntry) bool) {
		var cursors []cursor
		for _, c := range chains {
			next, stop := iter.Pull(m.matching(ctx, c))
			defer stop()
			if first, ok := next(); ok {
				cursors = append(cursors, cursor{current: first, next: next})
			}
		}
		for len(cursors) > 0 && m.err == nil {
			i := earliest(cursors)
			if !yield(cursors[i].current) {
				return
			}
			if following, ok := cursors[i].next(); ok {
				cursors[i].current = following
			} else {
				cursors = slices.Delete(cursors, i, i+1)
			}
		}
	}
}

// matching yields the entries of one chain that the filter lets through.
func (m *logMerger) matching(ctx context.Context, c Chain) iter.Seq[logEntry] {
	return func(yield func(logEntry) bool) {
		torn, err := ledger.ReadEntries(ctx, c, func(e *ledger.Entry, _ ledger.Record) error {
			if m.filter.matches(e) && !yield(logEntry{Entry: e, ledger: c.name}) {
				return errStopReading
			}
			return nil
		})
		if torn != nil {
			m.warn(torn)
		}
		if m.err == nil && !errors.Is(err, errStopReading) {
			m.err = err
		}
	}
}

// earliest returns the index of the first cursor whose entry has the earliest clock.
func earliest(cursors []cursor) int {
	best := 0
	for i, c := range cursors {
		if c.current.SystemTime < cursors[best].current.SystemTime {
			best = i
		}
	}
	return best
}

// lastEntries reads all the entries, and yields the last n of them.
func lastEntries(all iter.Seq[logEntry], n int) iter.Seq[logEntry] {
	var last []logEntry
	for e := range all {
		if len(last) == n {
			last = last[1:]
		}
		last = append(last, e)
	}
	return slices.Values(last)
}
