package ledger

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const sourceBuffer = 64 << 10

// ReadFrom returns a Source that can be scanned once. The stream is JSON Lines, or
// an Aevum export if it starts with "[". It may be UTF-8 or UTF-16, with a byte-order
// mark, CRLF, blank lines or no last line end. Errors carry name as their path.
func ReadFrom(name string, r io.Reader) Source { return &sourceStream{name: name, r: r} }

type sourceStream struct {
	name string
	r    io.Reader
}

// Name returns what errors call the stream.
func (s *sourceStream) Name() string { return s.name }

func (s *sourceStream) Scan(ctx context.Context, yield func(Record) error) error {
	if s.r == nil {
		return fault.New(fault.Usage, "stream-used", "a stream can be read only once").At(s.name, 0)
	}
	scan := sourceScan{name: s.name, line: 1}
	err := scan.decode(s.r)
	s.r = nil
	if err != nil {
		return scan.unreadable(err)
	}
	scan.yield = func(r Record) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return yield(r)
	}
	switch first, err := scan.peek(); {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return scan.unreadable(err)
	case first == '[':
		return scan.array()
	case first != '{':
		if err := scan.checkStandIn(); err != nil {
			return err
		}
	}
	return scan.lines()
}

// checkStandIn fails if the stream is a web page or the like, saved in a ledger's place.
func (s *sourceScan) checkStandIn() error {
	head, _ := s.in.Peek(s.in.Buffered()) // those bytes are there
	if _, found := mishap.FindStandIn(head); !found {
		return nil
	}
	return mishap.Explain(fault.New(fault.Malformed, "bad-json", "it is not JSON").At(s.name, 0), head, "a ledger")
}

// decode leaves UTF-8 for the parser to check, so that a damaged byte spoils only
// its own entry.
func (s *sourceScan) decode(r io.Reader) error {
	s.in = bufio.NewReaderSize(r, sourceBuffer)
	head, err := s.in.Peek(3)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case string(head) == "\uFEFF":
		_, err = s.in.Discard(len(head))
		return err
	case len(head) >= 2 && (head[0] >= 0xFE || (head[0] == 0) != (head[1] == 0)):
		s.in = bufio.NewReaderSize(text.NewReader(s.in), sourceBuffer)
	}
	return nil
}

type sourceScan struct {
	name   string
	in     *bufio.Reader
	line   int
	record []byte
	yield  func(Record) error
}

// peek skips space and returns the next byte.
func (s *sourceScan) peek() (byte, error) {
	for {
		c, err := s.in.ReadByte()
		if err != nil {
			return 0, err
		}
		if !parseIsSpace(c) {
			return c, s.in.UnreadByte()
		}
		if c == '\n' {
			s.line++
		}
	}
}

func (s *sourceScan) unreadable(err error) error {
	f := fault.From(err, fault.Malformed, "unreadable")
	return f.At(s.name, f.Line)
}

func (s *sourceScan) lines() error {
	for ; ; s.line++ {
		line, err := s.in.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			s.record = append(s.record[:0], line...)
			for errors.Is(err, bufio.ErrBufferFull) && len(s.record) <= maxEntrySize+len("\r\n") {
				line, err = s.in.ReadSlice('\n')
				s.record = append(s.record, line...)
			}
			line = s.record
		}
		line = bytes.Trim(line, " \t\r\n")
		switch {
		case len(line) > maxEntrySize || errors.Is(err, bufio.ErrBufferFull):
			return parseTooLarge().At(s.name, s.line)
		case errors.Is(err, io.EOF) && sourceIsTorn(line):
			return fault.New(fault.Malformed, "torn-line", "%w", ErrTorn).At(s.name, s.line).
				WithHint("a write was cut off; the next append sets the line aside")
		case err != nil && !errors.Is(err, io.EOF):
			return s.unreadable(err)
		}
		if len(line) > 0 {
			if err := s.yield(Record{JSON: line, Line: s.line}); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
	}
}

// sourceIsTorn reports whether a last line without a line end is what a crash
// leaves: the start of an object, or blocks that were never written.
func sourceIsTorn(line []byte) bool {
	if len(line) == 0 || line[0] != '{' && line[0] != 0 {
		return false
	}
	var nest sourceNesting
	_, closed := nest.advance(line)
	return !closed || line[0] == 0 || line[len(line)-1] == 0
}
