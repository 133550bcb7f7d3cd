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

	// start is where r begins in a file of JSON Lines in UTF-8. It is zero for any other
	// stream, whose records then have no Position.
	start Place
}

// Name returns what errors call the stream.
func (s *sourceStream) Name() string { return s.name }

// Scan implements [Source].
func (s *sourceStream) Scan(ctx context.Context, yield func(Record) error) error {
	r := s.r
	if r == nil {
		return fault.New(fault.Usage, "stream-used", "a stream can be read only once").At(s.name, 0)
	}
	s.r = nil
	scan := sourceScan{name: s.name, line: 1}
	if s.start.Position > 0 {
		scan.counter = &countingReader{r: r, next: s.start.Position}
		scan.position = s.start.Position
		scan.line = s.start.Line
		r = scan.counter
	}
	scan.yield = func(record Record) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return yield(record)
	}
	if s.start.Position > 1 { // only a file's start says how it is encoded
		scan.in = bufio.NewReaderSize(r, sourceBuffer)
		return scan.lines()
	}
	if err := scan.decode(r); err != nil {
		return scan.unreadable(err)
	}
	first, err := scan.peek()
	if errors.Is(err, io.EOF) {
		return nil
	}
	if err != nil {
		return scan.unreadable(err)
	}
	if first == '[' {
		return scan.array()
	}
	if first != '{' {
		if err := scan.checkStandIn(); err != nil {
			return err
		}
	}
	return scan.lines()
}

// A sourceScan splits a stream into records.
type sourceScan struct {
	name   string
	in     *bufio.Reader
	line   int    // the one being read, counting from 1
	record []byte // holds a record that does not lie whole in the reader's buffer
	yield  func(Record) error

	counter  *countingReader // nil unless records have positions
	position int64           // of the line being read
}

// A countingReader knows the position of the next byte that it will read.
type countingReader struct {
	r    io.Reader
	next int64
}

// Read implements [io.Reader].
func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.next += int64(n)
	return n, err
}

// checkStandIn fails if the stream is a web page or the like, saved in a ledger's place.
func (s *sourceScan) checkStandIn() error {
	head, _ := s.in.Peek(s.in.Buffered()) // those bytes are there
	if _, found := mishap.FindStandIn(head); !found {
		return nil
	}
	return mishap.Explain(fault.New(fault.Malformed, "bad-json", "it is not JSON").At(s.name, 0), head, "a ledger")
}

// decode sets s.in to read r as UTF-8, without a byte-order mark. It leaves UTF-8 for
// the parser to check, so that a damaged byte spoils only its own entry.
func (s *sourceScan) decode(r io.Reader) error {
	s.in = bufio.NewReaderSize(r, sourceBuffer)
	head, err := s.in.Peek(len(byteOrderMark))
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if string(head) == byteOrderMark {
		_, err := s.in.Discard(len(head))
		return err
	}
	if len(head) < 2 {
		return nil
	}
	hasUTF16Mark := head[0] >= 0xFE
	hasOneNUL := (head[0] == 0) != (head[1] == 0) // as ASCII has in UTF-16
	if hasUTF16Mark || hasOneNUL {
		s.in = bufio.NewReaderSize(text.NewReader(s.in), sourceBuffer)
	}
	return nil
}

// peek skips space and returns the next byte.
func (s *sourceScan) peek() (byte, error) {
	for {
		c, err := s.in.ReadByte()
		if err != nil {
			return 0, err
		}
		if !isJSONSpace(c) {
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

// lines yields the records of JSON Lines.
func (s *sourceScan) lines() error {
	for ; ; s.line++ {
		line, err := s.readLine()
		line = bytes.Trim(line, jsonSpace)
		if len(line) > maxEntrySize || errors.Is(err, bufio.ErrBufferFull) {
			return entryTooLarge().At(s.name, s.line)
		}
		isLast := errors.Is(err, io.EOF)
		if err != nil && !isLast {
			return s.unreadable(err)
		}
		if isLast && isTornLine(line) {
			return fault.New(fault.Malformed, "torn-line", "%w", ErrTorn).At(s.name, s.line).
				WithHint("a write was cut off; the next append sets the line aside")
		}
		if len(line) > 0 {
			if err := s.yield(Record{JSON: line, Line: s.line, Position: s.position}); err != nil {
				return err
			}
		}
		if isLast {
			return nil
		}
		if s.counter != nil {
			s.position = s.counter.next - int64(s.in.Buffered())
		}
	}
}

// readLine returns the next line, which is valid until the next read. It gives up with
// [bufio.ErrBufferFull] on one that is too long to be an entry.
func (s *sourceScan) readLine() ([]byte, error) {
	part, err := s.in.ReadSlice('\n')
	if !errors.Is(err, bufio.ErrBufferFull) {
		return part, err
	}
	s.record = append(s.record[:0], part...)
	for errors.Is(err, bufio.ErrBufferFull) && len(s.record) <= maxEntrySize+len("\r\n") {
		part, err = s.in.ReadSlice('\n')
		s.record = append(s.record, part...)
	}
	return s.record, err
}

// isTornLine reports whether a last line without a line end is what a crash
// leaves: the start of an object, or blocks that were never written.
func isTornLine(line []byte) bool {
	if len(line) == 0 {
		return false
	}
	if line[0] == 0 {
		return true
	}
	if line[0] != '{' {
		return false
	}
	var nesting objectNesting
	_, closed := nesting.advance(line)
	return !closed || line[len(line)-1] == 0
}
