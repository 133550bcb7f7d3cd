package strictjson

import (
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// quoted checks the string that starts at i, and reports whether it has escapes.
func (p *parser) quoted(i int) (end int, escaped bool) {
	i++
	for {
		i = skipPlain(p.data, i)
		switch {
		case i == len(p.data):
			return p.expected(i, "a closing quote"), false
		case p.data[i] == '"':
			return i + 1, escaped
		case p.data[i] != '\\':
			const format = "a string holds the control character %q, which must be escaped"
			return p.fail(i, "bad-json", format, p.data[i]), false
		}
		i = p.escape(i)
		if i == failed {
			return failed, false
		}
		escaped = true
	}
}

// unitLength is the length of an escape such as \u00e9.
const unitLength = 6

// escape checks the escape whose backslash is at i. Two that form a surrogate pair count as one.
func (p *parser) escape(i int) int {
	switch byteAt(p.data, i+1) {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return i + 2
	}
	unit := codeUnit(p.data, i)
	if unit < 0 {
		return p.fail(i, "bad-json", "a string holds a backslash that starts no JSON escape")
	}
	if !utf16.IsSurrogate(unit) {
		return i + unitLength
	}
	if utf16.DecodeRune(unit, codeUnit(p.data, i+unitLength)) == utf8.RuneError {
		return p.fail(i, "bad-unicode", "the escape %s is half of a surrogate pair", p.data[i:i+unitLength])
	}
	return i + 2*unitLength
}

// codeUnit reads \uXXXX at i, or returns -1.
func codeUnit(data []byte, i int) rune {
	if i+unitLength > len(data) || data[i] != '\\' || data[i+1] != 'u' {
		return -1
	}
	var unit [2]byte
	if _, err := hex.Decode(unit[:], data[i+2:i+unitLength]); err != nil {
		return -1
	}
	return rune(binary.BigEndian.Uint16(unit[:]))
}

// skipPlain returns the offset of the next quote, backslash or control character, or
// the length of data.
//
// Shortcut: it tests eight bytes at a time. Without that, long strings take 1.7 times as long.
func skipPlain(data []byte, i int) int {
	const (
		ones     = 0x0101010101010101
		highBits = 0x8080808080808080
	)
	for ; i+8 <= len(data); i += 8 {
		word := binary.LittleEndian.Uint64(data[i:])
		// Subtracting from a byte that is too small sets its high bit.
		quotes := (word ^ '"'*ones) - ones
		backslashes := (word ^ '\\'*ones) - ones
		controls := word - ' '*ones
		if found := (quotes | backslashes | controls) &^ word & highBits; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(data) && data[i] >= ' ' && data[i] != '"' && data[i] != '\\' {
		i++
	}
	return i
}

// unquote appends the text of the checked string at i.
func unquote(dst, data []byte, i int) []byte {
	if end := skipPlain(data, i+1); data[end] == '"' {
		return append(dst, data[i+1:end]...)
	}
	dst, _ = jsontext.AppendUnquote(dst, data[i:skipString(data, i)]) // a checked string cannot fail
	return dst
}

// skipString returns the end of the checked string at i.
func skipString(data []byte, i int) int {
	i = skipPlain(data, i+1)
	for data[i] != '"' {
		i = skipPlain(data, i+2) // past a backslash and the character after it
	}
	return i + 1
}

// firstInvalid returns the offset of the first byte that is not UTF-8. There must be one.
func firstInvalid(data []byte) int {
	i := 0
	for {
		r, size := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && size <= 1 {
			return i
		}
		i += size
	}
}
