package ledger

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/keyturn/keyturn/fault"
)

// LogOptions are the settings of [ReadLog]. The zero value reads every entry.
type LogOptions struct {
	Filter Filter

	// Tail, unless 0, keeps only the last so many entries that match. A [Seeker] is then
	// read from its end, and no further back than those entries.
	Tail int

	// Warn, unless nil, is told of a torn last line.
	Warn func(*fault.Error)
}

// ReadLog calls yield for the matching entries of several chains, each with the index of its
// chain. They are merged by their clocks, and each chain keeps its own order. Like
// [ReadEntries], it verifies nothing. Its memory grows only with the number of chains and the Tail.
func ReadLog(ctx context.Context, chains []Source, opts LogOptions, yield func(chain int, e *Entry) error) error {
	if err := opts.Check(); err != nil {
		return err
	}
	reader := logReader{opts: opts, matcher: matcher{Filter: opts.Filter, labelIsKey: map[string]bool{}}}
	entries := reader.merge(ctx, chains)
	if opts.Tail > 0 {
		entries = lastOf(entries, opts.Tail)
	}
	for e := range entries {
		if err := yield(e.chain, e.Entry); err != nil {
			return err
		}
	}
	return reader.err
}

// Check returns the error that [ReadLog] gives for a bad pattern or a negative Tail.
func (o LogOptions) Check() error {
	if o.Tail < 0 {
		return fault.New(fault.Usage, "usage", "the tail is a count of entries, and cannot be %d", o.Tail)
	}
	return o.Filter.check()
}

// A logEntry is an entry and the index of its chain.
type logEntry struct {
	*Entry
	chain int
}

// A logReader reads the matching entries of several chains as one sequence.
type logReader struct {
	opts    LogOptions
	matcher matcher
	err     error // the first failure to read, which ends the sequence
}

// A logCursor is the next matching entry of one chain.
type logCursor struct {
	current logEntry
	next    func() (*Entry, bool)
}

func (r *logReader) merge(ctx context.Context, chains []Source) iter.Seq[logEntry] {
	return func(yield func(logEntry) bool) {
		var cursors []logCursor
		for i, src := range chains {
			next, stop := iter.Pull(r.matching(ctx, src))
			defer stop()
			if first, ok := next(); ok {
				cursors = append(cursors, logCursor{current: logEntry{Entry: first, chain: i}, next: next})
			}
		}
		for len(cursors) > 0 && r.err == nil {
			i := earliestCursor(cursors)
			if !yield(cursors[i].current) {
				return
			}
			if following, ok := cursors[i].next(); ok {
				cursors[i].current.Entry = following
			} else {
				cursors = slices.Delete(cursors, i, i+1)
			}
		}
	}
}

// matching yields the entries of one chain that the filter lets through.
func (r *logReader) matching(ctx context.Context, src Source) iter.Seq[*Entry] {
	if tail, ok := r.readTail(ctx, src); ok {
		return slices.Values(tail)
	}
	return func(yield func(*Entry) bool) {
		torn, err := ReadEntries(ctx, src, func(e *Entry, _ Record) error {
			if r.matcher.matches(e) && !yield(e) {
				return errStopScan
			}
			return nil
		})
		r.warn(torn)
		if r.err == nil && !errors.Is(err, errStopScan) {
			r.err = err
		}
	}
}

// readTail reads the last matching entries from the chain's end. It reports false if the chain
// must be read from its start. That is so after any error too, which is then met with its line.
func (r *logReader) readTail(ctx context.Context, src Source) ([]*Entry, bool) {
	seeker, ok := src.(Seeker)
	if !ok || r.opts.Tail == 0 {
		return nil, false
	}
	var tail []*Entry
	var malformed error
	err := seeker.ScanBackward(ctx, func(record Record) bool {
		var e *Entry
		e, malformed = ParseEntry(record.JSON)
		if malformed != nil {
			return false
		}
		if r.matcher.matches(e) {
			tail = append(tail, e)
		}
		return len(tail) < r.opts.Tail
	})
	isTorn := errors.Is(err, ErrTorn)
	if malformed != nil || err != nil && !isTorn {
		return nil, false
	}
	if isTorn {
		r.warn(fault.From(err, fault.Malformed, "torn-line"))
	}
	slices.Reverse(tail)
	return tail, true
}

func (r *logReader) warn(warning *fault.Error) {
	if warning != nil && r.opts.Warn != nil {
		r.opts.Warn(warning)
	}
}

// earliestCursor returns the index of the first cursor whose entry has the earliest clock.
func earliestCursor(cursors []logCursor) int {
	best := 0
	for i, c := range cursors {
		if c.current.SystemTime < cursors[best].current.SystemTime {
			best = i
		}
	}
	return best
}

// lastOf reads all the entries, and yields the last n of them.
func lastOf(all iter.Seq[logEntry], n int) iter.Seq[logEntry] {
	var last []logEntry
	for e := range all {
		if len(last) == n {
			last = last[1:]
		}
		last = append(last, e)
	}
	return slices.Values(last)
}
