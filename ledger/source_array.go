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
	c, err := s.punctuation("{]", "an entry")
	for err == nil && c != ']' {
		if c == '{' {
			if err = s.element(); err == nil {
				c, err = s.punctuation(",]", "a comma or ]")
			}
		} else {
			c, err = s.punctuation("{", "an entry")
		}
	}
	if err != nil {
		return err
	}
	switch _, err := s.peek(); {
	case err == nil:
		return fault.New(fault.Malformed, "bad-json", "text follows the end of the export").At(s.name, s.line)
	case errors.Is(err, io.EOF):
		return nil
	default:
		return s.unreadable(err)
	}
}

// punctuation consumes the next byte, which must be one of allowed.
func (s *sourceScan) punctuation(allowed, what string) (byte, error) {
	c, err := s.peek()
	if err != nil {
		return 0, s.cutShort(err)
	}
	if bytes.IndexByte([]byte(allowed), c) < 0 {
		return 0, fault.New(fault.Malformed, "bad-json", "the export has %q where %s should be", c, what).At(s.name, s.line)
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
	nest := sourceNesting{depth: 1}
	for closed := false; !closed; {
		if _, err := s.in.Peek(1); err != nil {
			return s.cutShort(err)
		}
		chunk, _ := s.in.Peek(s.in.Buffered())
		var n int
		n, closed = nest.advance(chunk)
		if s.record = append(s.record, chunk[:n]...); len(s.record) > maxEntrySize {
			return parseTooLarge().At(s.name, s.line)
		}
		if _, err := s.in.Discard(n); err != nil {
			return s.unreadable(err)
		}
	}
	record := Record{JSON: s.record, Line: s.line}
	s.line += bytes.Count(s.record, []byte("\n"))
	return s.yield(record)
}

// A sourceNesting finds where an object ends, without checking what is in it.
type sourceNesting struct {
	depth   int
	quoted  bool
	escaped bool // within a string, the next byte follows a backslash
}

// advance returns how much of chunk belongs to the object, and whether that ends it.
func (n *sourceNesting) advance(chunk []byte) (int, bool) {
	for i := 0; i < len(chunk); i++ {
		switch c := chunk[i]; {
		case n.escaped:
			n.escaped = false
		case n.quoted:
			rest := chunk[i:]
			quote := bytes.IndexByte(rest, '"')
			if quote >= 0 {
				rest = rest[:quote]
			}
			slashes := 0
			for slashes < len(rest) && rest[len(rest)-1-slashes] == '\\' {
				slashes++
			}
			if quote < 0 {
				n.escaped = slashes%2 == 1
				return len(chunk), false
			}
			i += quote
			n.quoted = slashes%2 == 1
		case c == '"':
			n.quoted = true
		case c == '{':
			n.depth++
		case c == '}':
			if n.depth--; n.depth == 0 {
				return i + 1, true
			}
		}
	}
	return len(chunk), false
}
