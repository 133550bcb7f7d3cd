// Package eventstream reads ledger events from JSON Lines, in batches that can
// share a write.
package eventstream

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/text"
	"github.com/keyturn/keyturn/ledger"
)

const (
	maxLine     = 4 << 20
	batchEvents = 2048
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
		if err := scan(io.NewSectionReader(f, start, info.Size()-start), name, func(ledger.Event) bool { return true }); err != nil {
			return err
		}
	}
	return batches(f, name, write)
}

func scan(r io.Reader, name string, yield func(ledger.Event) bool) error {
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
		event, err := ledger.ParseEvent(lines.Bytes())
		if err != nil {
			return fault.From(err, fault.Malformed, "bad-event").At(name, number)
		}
		if !yield(event) {
			return nil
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

// batches parses ahead while a batch is being written.
func batches(r io.Reader, name string, write func([]ledger.Event) error) error {
	events, stop := make(chan ledger.Event, 64), make(chan struct{})
	defer close(stop)
	var scanErr error // set before events is closed
	go func() {
		defer close(events)
		scanErr = scan(r, name, func(e ledger.Event) bool {
			select {
			case events <- e:
				return true
			case <-stop:
				return false
			}
		})
	}()
	for {
		batch, ended := gather(events)
		if ended && scanErr != nil {
			return scanErr
		}
		if len(batch) > 0 {
			if err := write(batch); err != nil {
				return err
			}
		}
		if ended {
			return nil
		}
	}
}

// gather waits for one event, and takes those that follow it soon.
func gather(events <-chan ledger.Event) (batch []ledger.Event, ended bool) {
	var deadline <-chan time.Time
	for size := 0; len(batch) < batchEvents && size < batchBytes; {
		var e ledger.Event
		var ok bool
		select {
		case e, ok = <-events:
		default:
			select {
			case e, ok = <-events:
			case <-deadline:
				return batch, false
			}
		}
		if !ok {
			return batch, true
		}
		if batch, size = append(batch, e), size+len(e.Payload)+len(e.Type)+len(e.Actor); deadline == nil {
			deadline = time.After(linger)
		}
	}
	return batch, false
}
