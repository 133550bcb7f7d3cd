// Package tomldoc reads TOML into typed values and edits it in place.
//
// A document may be in any encoding that [text.Decode] reads. A CRLF line end
// inside a multi-line string reads as LF, so a document has the same values
// whichever way it was checked out; an escaped \r is kept.
//
// A document holds at most 10,000 keys, counting each part of a dotted key or
// header, and at most 64 tables and arrays inside one another. The caller
// limits its size.
//
// An edit changes only the bytes that it must. Added lines use the document's
// line end, and a missing last newline stays missing. The result is parsed and
// compared with the intended values; if they differ, the edit fails and the
// document is unchanged.
//
// Errors are [fault.Malformed], with the code "bad-encoding", "bad-toml",
// "too-deep", "too-large", "unsignable-value" or "uneditable-toml".
package tomldoc

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A Doc is a parsed document. Any number of goroutines may read one that none
// is editing. An edit does not alter values or bytes returned before it.
type Doc struct {
	path string
	raw  []byte // as stored
	text []byte // raw in UTF-8
	enc  text.Encoding
	root table
}

// Parse reads a file's bytes, which it keeps and the caller must not change.
// path is for messages. Empty data is an empty document.
func Parse(path string, data []byte) (*Doc, error) {
	src, enc, err := text.Decode(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-encoding")
		return nil, e.At(path, e.Line)
	}
	d := &Doc{path: path, raw: data, text: src, enc: enc}
	if err := d.checkParts(); err != nil {
		return nil, err
	}
	if err := d.checkKeyCount(); err != nil {
		return nil, err
	}
	if err := d.unmarshal(src); err != nil {
		return nil, err
	}
	// Line ends inside multi-line strings must read as LF, which takes a second pass. The
	// first pass is still needed, because replacing CRLF could hide a CR that is invalid.
	if mayHaveCRInString(src) {
		withLF := bytes.ReplaceAll(src, []byte("\r\n"), []byte("\n"))
		if err := d.unmarshal(withLF); err != nil {
			return nil, err
		}
	}
	if err := d.checkDepth(); err != nil {
		return nil, err
	}
	return d, nil
}

// mayHaveCRInString reports whether src has both a CR and the quotes of a multi-line string.
func mayHaveCRInString(src []byte) bool {
	if bytes.IndexByte(src, '\r') < 0 {
		return false
	}
	return bytes.Contains(src, []byte(`"""`)) || bytes.Contains(src, []byte(`'''`))
}

func (d *Doc) unmarshal(src []byte) error {
	d.root = table{}
	if err := toml.Unmarshal(src, &d.root); err != nil {
		return d.syntaxError(err)
	}
	return nil
}

// syntaxError turns an error of the TOML library into one that names the file and line.
func (d *Doc) syntaxError(err error) error {
	line := 0
	message := strings.TrimPrefix(err.Error(), "toml: ")
	if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		var column int
		line, column = e.Position()
		message = withWholeCharacter(message, d.textAt(line, column))
	}
	// The library stops its own recursion, at a limit far above ours.
	if strings.HasPrefix(message, "arrays and inline tables are nested") {
		return d.tooDeep(line)
	}
	return fault.New(fault.Malformed, "bad-toml", "not valid TOML: %.200s", text.Printable(message)).
		At(d.path, line)
}

// textAt returns the rest of a line from a column, which counts bytes. Both count from 1.
func (d *Doc) textAt(line, column int) []byte {
	for content := range bytes.Lines(d.text) {
		if line--; line == 0 && 1 <= column && column <= len(content) {
			return content[column-1:]
		}
	}
	return nil
}

// withWholeCharacter mends a message in which the library names the first byte of rest as
// if it were a character, so that a no-break space would be reported as a letter.
func withWholeCharacter(message string, rest []byte) string {
	whole, size := utf8.DecodeRune(rest)
	if size < 2 {
		return message
	}
	return strings.Replace(message, fmt.Sprintf("%#U", rune(rest[0])), fmt.Sprintf("%#U", whole), 1)
}

// Root returns the top-level table.
func (d *Doc) Root() Value { return Value{v: d.root} }

// Bytes returns the document in its original encoding. The caller must not
// change them.
func (d *Doc) Bytes() []byte { return d.raw }
