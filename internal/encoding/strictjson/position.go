package strictjson

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

// Place returns a copy of e with the line of v, and its column in the message.
// If v is absent it returns e.
func (v Value) Place(e *fault.Error) *fault.Error { return new(Locator).Place(v, e) }

// A Locator places many errors in one text. It reads the text once if they come
// in order.
type Locator struct {
	offset, lines, columns int // the lines and characters that precede offset
}

// Place is like [Value.Place].
func (l *Locator) Place(v Value, e *fault.Error) *fault.Error {
	if v.doc == nil {
		return e
	}
	return l.place(e, v.doc.data, v.at)
}

func (l *Locator) place(e *fault.Error, data []byte, offset int) *fault.Error {
	if offset < l.offset {
		*l = Locator{}
	}
	passed := data[l.offset:offset]
	if lines := bytes.Count(passed, []byte("\n")); lines > 0 {
		l.lines += lines
		l.columns = 0
		passed = passed[bytes.LastIndexByte(passed, '\n')+1:]
	}
	for _, c := range passed {
		if utf8.RuneStart(c) {
			l.columns++
		}
	}
	l.offset = offset
	e = e.At(e.Path, l.lines+1)
	e.Message += fmt.Sprintf(" (column %d)", l.columns+1)
	return e
}

func errorAt(data []byte, offset int, code, message string) *fault.Error {
	return new(Locator).place(fault.New(fault.Malformed, code, "%s", message), data, offset)
}
