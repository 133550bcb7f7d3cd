// Package eventstream reads ledger events from JSON Lines, in batches that can
// share a write.
package eventstream

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/ledger"
)

const (
	maxLine     = 4 << 20
	batchEvents = 8192
	batchBytes  = 4 << 20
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
	if err != nil {
		return ledger.Event{}, l.blame(name, err)
	}
	if sink.Check == nil {
		return event, nil
	}
	if err := sink.Check(event, int64(l.number-1)); err != nil {
		return ledger.Event{}, l.blame(name, err)
	}
	return event, nil
}

// blame says that err is about this line.
func (l line) blame(name string, err error) error {
	return fault.From(err, fault.Malformed, "bad-event").At(name, l.number)
}

// check parses every line, on all cores, and returns the first error.
func check(r io.Reader, name string, sink Sink) error {
	var held []line
	var texts []byte // copies of the held lines
	scanErr := scan(r, name, func(l line) error {
		start := len(texts)
		texts = append(texts, l.text...)
		held = append(held, line{number: l.number, text: texts[start:]})
		if len(held) < batchEvents && len(texts) < batchBytes {
			return nil
		}
		err := checkLines(held, name, sink)
		held = held[:0]
		texts = texts[:0]
		return err
	})
	// The lines that are still held come before whatever ended the scan.
	if err := checkLines(held, name, sink); err != nil {
		return err
	}
	return scanErr
}

func checkLines(lines []line, name string, sink Sink) error {
	errs := make([]error, len(lines))
	parallel.Each(len(lines), func(i int) {
		_, errs[i] = lines[i].parse(name, sink)
	})
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// scan calls yield for each line that is not blank.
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
		if err := yield(line{number: number, text: lines.Bytes()}); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fault.New(fault.Malformed, "too-large", "the line is longer than the limit of %d bytes", maxLine).
			At(name, number).WithHint("put one event on each line")
	}
	if lines.Err() != nil {
		return fault.From(lines.Err(), fault.Malformed, "unreadable").At(name, number)
	}
	return nil
}

// batches reads events on one goroutine, while the caller's hands them to the sink.
func batches(r io.Reader, name string, sink Sink) error {
	q := newQueue()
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
