// Package eventstream reads ledger events from JSON Lines, in batches that can
// share a write.
package eventstream

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/parallel"
	"github.com/keyturn/keyturn/internal/text"
	"github.com/keyturn/keyturn/ledger"
)

const (
	maxLine     = 4 << 20
	batchEvents = 8192
	batchBytes  = 4 << 20

	// linger is how long a batch waits for more lines.
	linger = 10 * time.Millisecond
)

// Read hands the events of f, which errors call name, to write in order. A bad
// line ends it, and drops the batch that the line is in. A regular file is first
// checked whole, so that a bad line anywhere in it means nothing is written.
func Read(f *os.File, name string, write func([]ledger.Event) error) error {
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		start, err := f.Seek(0, io.SeekCurrent)
		if err != nil {
			return fault.From(err, fault.Malformed, "unreadable")
		}
		if err := check(io.NewSectionReader(f, start, info.Size()-start), name); err != nil {
			return err
		}
	}
	return batches(f, name, write)
}

// A line is the text of one event, valid until the next is read.
type line struct {
	number int
	text   []byte
}

func (l line) parse(name string) (ledger.Event, error) {
	event, err := ledger.ParseEvent(l.text)
	if err != nil {
		return event, fault.From(err, fault.Malformed, "bad-event").At(name, l.number)
	}
	return event, nil
}

// check parses every line, on all cores, and returns the first error.
func check(r io.Reader, name string) error {
	var held []line
	var texts []byte
	flush := func() error {
		errs := make([]error, len(held))
		parallel.Each(len(held), func(i int) { _, errs[i] = held[i].parse(name) })
		held, texts = held[:0], texts[:0]
		return cmp.Or(errs...)
	}
	err := scan(r, name, func(l line) error {
		texts = append(texts, l.text...)
		if held = append(held, line{l.number, texts[len(texts)-len(l.text):]}); len(held) < batchEvents && len(texts) < batchBytes {
			return nil
		}
		return flush()
	})
	return cmp.Or(flush(), err)
}

func scan(r io.Reader, name string, yield func(line) error) error {
	lines := bufio.NewScanner(text.NewReader(r))
	lines.Buffer(make([]byte, 64<<10), maxLine)
	// A line that a failed read cut short must not hide that failure.
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		return bufio.ScanLines(data, atEOF && lines.Err() == nil)
	})
	number := 1
	for ; lines.Scan(); number++ {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		if err := yield(line{number, lines.Bytes()}); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fault.New(fault.Malformed, "too-large", "the line is longer than the limit of %d bytes", maxLine).At(name, number).
			WithHint("put one event on each line")
	}
	if lines.Err() != nil {
		return fault.From(lines.Err(), fault.Malformed, "unreadable").At(name, number)
	}
	return nil
}

// A queue holds the next batch, which fills while the one before is written.
type queue struct {
	mu      sync.Mutex
	changed sync.Cond
	events  []ledger.Event
	size    int
	ended   bool // by the reader, or by the writer
	err     error
}

func (q *queue) full() bool { return len(q.events) >= batchEvents || q.size >= batchBytes }

func (q *queue) put(e ledger.Event, size int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.full() && !q.ended {
		q.changed.Wait()
	}
	if q.ended {
		return io.ErrClosedPipe
	}
	q.events, q.size = append(q.events, e), q.size+size
	q.changed.Broadcast()
	return nil
}

func (q *queue) end(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.ended, q.err = true, cmp.Or(q.err, err)
	q.changed.Broadcast()
}

// take waits for an event, and a little for those that follow it. It returns no
// events once there are no more, or the reader has failed.
func (q *queue) take() ([]ledger.Event, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.events) == 0 && !q.ended {
		q.changed.Wait()
	}
	if !q.full() && !q.ended {
		q.mu.Unlock()
		time.Sleep(linger)
		q.mu.Lock()
	}
	if q.err != nil {
		return nil, q.err
	}
	batch := q.events
	q.events, q.size = make([]ledger.Event, 0, len(batch)), 0
	q.changed.Broadcast()
	return batch, nil
}

func batches(r io.Reader, name string, write func([]ledger.Event) error) error {
	q := new(queue)
	q.changed.L = &q.mu
	defer q.end(nil)
	go func() {
		q.end(scan(r, name, func(l line) error {
			event, err := l.parse(name)
			if err != nil {
				return err
			}
			return q.put(event, len(l.text))
		}))
	}()
	for {
		batch, err := q.take()
		if len(batch) == 0 {
			return err
		}
		if err := write(batch); err != nil {
			return err
		}
	}
}
