package ledger

import (
	"bytes"
	"errors"
	"io"

	"github.com/keyturn/keyturn/fault"
)

// array yields the elements of an export.
func (s *sourceScan) array() error {
	if _, err := s.punctuation("[", "["); err != nil {
		return err
	}
	first, err := s.punctuation("{]", "an entry")
	if err != nil {
		return err
	}
	if first == '{' {
		if err := s.elements(); err != nil {
			return err
		}
	}
	_, err = s.peek()
	if errors.Is(err, io.EOF) {
		return nil
	}
	if err != nil {
		return s.unreadable(err)
	}
	return fault.New(fault.Malformed, "bad-json", "text follows the end of the export").At(s.name, s.line)
}

// elements reads from just after the first entry's opening brace to the array's closing bracket.
func (s *sourceScan) elements() error {
	for {
		if err := s.element(); err != nil {
			return err
		}
		next, err := s.punctuation(",]", "a comma or ]")
		if err != nil {
			return err
		}
		if next == ']' {
			return nil
		}
		if _, err := s.punctuation("{", "an entry"); err != nil {
			return err
		}
	}
}

// punctuation consumes the next byte, which must be one of allowed.
func (s *sourceScan) punctuation(allowed, what string) (byte, error) {
	c, err := s.peek()
	if err != nil {
		return 0, s.cutShort(err)
	}
	if bytes.IndexByte([]byte(allowed), c) < 0 {
		return 0, fault.New(fault.Malformed, "bad-json", "the export has %q where %s should be", c, what).
			At(s.name, s.line)
	}
	return s.in.ReadByte()
}

func (s *sourceScan) cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return fault.New(fault.Malformed, "bad-json", "the export ends before its closing bracket").At(s.name, s.line)
	}
	return s.unreadable(err)
}

// element yields the object whose opening brace has just been read.
func (s *sourceScan) element() error {
	s.record = append(s.record[:0], '{')
	nest := objectNesting{depth: 1}
	for closed := false; !closed; {
		if _, err := s.in.Peek(1); err != nil {
			return s.cutShort(err)
		}
		chunk, _ := s.in.Peek(s.in.Buffered()) // those bytes are there
		var n int
		n, closed = nest.advance(chunk)
		s.record = append(s.record, chunk[:n]...)
		if len(s.record) > maxEntrySize {
			return entryTooLarge().At(s.name, s.line)
		}
		if _, err := s.in.Discard(n); err != nil {
			return s.unreadable(err)
		}
	}
	record := Record{JSON: s.record, Line: s.line}
	s.line += bytes.Count(s.record, []byte("\n"))
	return s.yield(record)
}

// An objectNesting finds where an object ends, without checking what is in it.
type objectNesting struct {
	depth   int
	quoted  bool
	escaped bool // within a string, the next byte follows a backslash
}

// advance returns how much of chunk belongs to the object, and whether that ends it.
func (n *objectNesting) advance(chunk []byte) (int, bool) {
	for i := 0; i < len(chunk); i++ {
		c := chunk[i]
		switch {
		case n.escaped:
			n.escaped = false
		case n.quoted:
			// Jump to the next quote, which ends the string unless it is escaped.
			rest := chunk[i:]
			quote := bytes.IndexByte(rest, '"')
			if quote < 0 {
				n.escaped = endsInEscape(rest)
				return len(chunk), false
			}
			n.quoted = endsInEscape(rest[:quote])
			i += quote
		case c == '"':
			n.quoted = true
		case c == '{':
			n.depth++
		case c == '}':
			n.depth--
			if n.depth == 0 {
				return i + 1, true
			}
		}
	}
	return len(chunk), false
}

// endsInEscape reports whether text ends in an odd number of backslashes.
func endsInEscape(text []byte) bool {
	backslashes := 0
	for backslashes < len(text) && text[len(text)-1-backslashes] == '\\' {
		backslashes++
	}
	return backslashes%2 == 1
}
