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
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/ledger"
)

const (
	maxLine     = 4 << 20
	batchEvents = 8192
	batchBytes  = 4 << 20

	// linger is how long a batch waits for more lines.
	linger = 10 * time.Millisecond
)

// A Batch is events that can share a write, with the line that each came from.
type Batch struct {
	Events []ledger.Event
	Lines  []int
}

// A Sink takes the events of a stream.
type Sink struct {
	// Check refuses an event that Write would. At most ahead events that have not
	// been written come before it. It is called from several goroutines.
	Check func(event ledger.Event, ahead int64) error
	Write func(Batch) error
}

// Read hands the events of f, which errors call name, to sink in order. A regular
// file is first checked whole, so that a bad line anywhere in it means nothing is
// written. From a pipe, every event before a bad line is written.
func Read(f *os.File, name string, sink Sink) error {
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return batches(f, name, sink)
	}
	start, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return fault.From(err, fault.Malformed, "unreadable")
	}
	size := info.Size() - start
	if err := check(io.NewSectionReader(f, start, size), name, sink); err != nil {
		return err
	}
	// What was checked is not checked again, and what the file has gained since is not read.
	return batches(io.LimitReader(f, size), name, Sink{Write: sink.Write})
}

// A line is the text of one event, valid until the next is read.
type line struct {
	number int
	text   []byte
}

func (l line) parse(name string, sink Sink) (ledger.Event, error) {
	event, err := ledger.ParseEvent(l.text)
	if err == nil && sink.Check != nil {
		err = sink.Check(event, int64(l.number-1))
	}
	if err != nil {
		return event, fault.From(err, fault.Malformed, "bad-event").At(name, l.number)
	}
	return event, nil
}

// check parses every line, on all cores, and returns the first error.
func check(r io.Reader, name string, sink Sink) error {
	var held []line
	var texts []byte
	flush := func() error {
		errs := make([]error, len(held))
		parallel.Each(len(held), func(i int) { _, errs[i] = held[i].parse(name, sink) })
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
	batch   Batch
	size    int
	ended   bool // by the reader, or by the writer
	err     error
}

func (q *queue) full() bool { return len(q.batch.Events) >= batchEvents || q.size >= batchBytes }

func (q *queue) put(e ledger.Event, from line) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.full() && !q.ended {
		q.changed.Wait()
	}
	if q.ended {
		return io.ErrClosedPipe
	}
	q.batch.Events = append(q.batch.Events, e)
	q.batch.Lines = append(q.batch.Lines, from.number)
	q.size += len(from.text)
	q.changed.Broadcast()
	return nil
}

func (q *queue) end(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.ended, q.err = true, cmp.Or(q.err, err)
	q.changed.Broadcast()
}

// take waits for an event, and a little for those that follow it. Once there are no
// more it returns an empty batch, and the reader's failure if there was one.
func (q *queue) take() (Batch, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.batch.Events) == 0 && !q.ended {
		q.changed.Wait()
	}
	if !q.full() && !q.ended {
		q.mu.Unlock()
		time.Sleep(linger)
		q.mu.Lock()
	}
	batch := q.batch
	n := len(batch.Events)
	if n == 0 {
		return batch, q.err
	}
	q.batch = Batch{make([]ledger.Event, 0, n), make([]int, 0, n)}
	q.size = 0
	q.changed.Broadcast()
	return batch, nil
}

func batches(r io.Reader, name string, sink Sink) error {
	q := new(queue)
	q.changed.L = &q.mu
	defer q.end(nil)
	go func() {
		q.end(scan(r, name, func(l line) error {
			event, err := l.parse(name, sink)
			if err != nil {
				return err
			}
			return q.put(event, l)
		}))
	}()
	for {
		batch, err := q.take()
		if len(batch.Events) == 0 {
			return err
		}
		if err := sink.Write(batch); err != nil {
			return err
		}
	}
}
