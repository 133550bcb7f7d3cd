package strictjson

import (
	"encoding/binary"
	"math/bits"
	"unicode/utf16"
	"unicode/utf8"
)

// quoted checks the string that starts at i, and reports whether it has escapes.
func (p *parser) quoted(i int) (end int, escaped bool) {
	for i++; ; escaped = true {
		switch i = skipPlain(p.data, i); {
		case i == len(p.data):
			return p.expected(i, "a closing quote"), false
		case p.data[i] == '"':
			return i + 1, escaped
		case p.data[i] != '\\':
			return p.fail(i, "bad-json", "a string holds the control character %q, which must be escaped", p.data[i]), false
		}
		r, next := unescape(p.data, i)
		if next == failed {
			return p.fail(i, "bad-json", "a string holds a backslash that starts no JSON escape"), false
		}
		if utf16.IsSurrogate(r) {
			return p.fail(i, "bad-unicode", "the escape %s is half of a surrogate pair", p.data[i:next]), false
		}
		i = next
	}
}

// skipPlain returns the offset of the next quote, backslash or control
// character, or the length of data. It tests eight bytes at a time.
func skipPlain(data []byte, i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(data); i += 8 {
		w := binary.LittleEndian.Uint64(data[i:])
		if found := ((w ^ '"'*ones - ones) | (w ^ '\\'*ones - ones) | (w - ' '*ones)) &^ w & highs; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(data) && data[i] >= ' ' && data[i] != '"' && data[i] != '\\' {
		i++
	}
	return i
}

// unescape reads the escape at i. An unpaired surrogate is returned as it is.
func unescape(data []byte, i int) (r rune, next int) {
	switch c := byteAt(data, i+1); c {
	case '"', '\\', '/':
		return rune(c), i + 2
	case 'b':
		return '\b', i + 2
	case 'f':
		return '\f', i + 2
	case 'n':
		return '\n', i + 2
	case 'r':
		return '\r', i + 2
	case 't':
		return '\t', i + 2
	}
	if r = codeUnit(data, i); r < 0 {
		return 0, failed
	}
	if utf16.IsSurrogate(r) {
		if pair := utf16.DecodeRune(r, codeUnit(data, i+6)); pair != utf8.RuneError {
			return pair, i + 12
		}
	}
	return r, i + 6
}

// codeUnit reads \uXXXX at i, or returns -1.
func codeUnit(data []byte, i int) (r rune) {
	if i+6 > len(data) || data[i] != '\\' || data[i+1] != 'u' {
		return -1
	}
	for _, c := range data[i+2 : i+6] {
		switch lower := c | 0x20; {
		case isDigit(c):
			r = r<<4 | rune(c-'0')
		case 'a' <= lower && lower <= 'f':
			r = r<<4 | rune(lower-'a'+10)
		default:
			return -1
		}
	}
	return r
}

// unquote appends the text of the checked string at i.
func unquote(dst, data []byte, i int) []byte {
	for i++; ; {
		end := skipPlain(data, i)
		if dst = append(dst, data[i:end]...); data[end] == '"' {
			return dst
		}
		var r rune
		r, i = unescape(data, end)
		dst = utf8.AppendRune(dst, r)
	}
}

// skipString returns the end of the checked string at i.
func skipString(data []byte, i int) int {
	for i++; ; i += 2 {
		if i = skipPlain(data, i); data[i] == '"' {
			return i + 1
		}
	}
}

// appendRune appends a character as RFC 8785 spells it in a string.
func appendRune(dst []byte, r rune) []byte {
	const short, hex = "uuuuuuuubtnufruuuuuuuuuuuuuuuuuu", "0123456789abcdef"
	switch {
	case r == '"' || r == '\\':
		return append(dst, '\\', byte(r))
	case r >= ' ':
		return utf8.AppendRune(dst, r)
	case short[r] != 'u':
		return append(dst, '\\', short[r])
	}
	return append(dst, '\\', 'u', '0', '0', hex[r>>4], hex[r&15])
}

func firstInvalid(data []byte) (i int) {
	for {
		r, size := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && size <= 1 {
			return i
		}
		i += size
	}
}
