package ledger

import (
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

// The seven short escapes, and the characters that they stand for.
const (
	escapeLetters = `"\bfnrt`
	escapedChars  = "\"\\\b\f\n\r\t"
)

// A parser reads JSON as Python writes it, which no Go library does: with NaN,
// infinities, unpaired surrogates and integers of any size. The strings that it
// returns point into its text. An unpaired surrogate is held as the three bytes
// that UTF-8 would give it, so that it sorts by its own value.
type parser struct {
	text string
	pos  int

	writing  bool   // refuse what other JSON readers would not take
	repeated bool   // an object had two members of one name
	out      []byte // the canonical form of the last value read
	members  []payloadMember
	scratch  []byte
	rounded  *rounding // if set, it is told of each float
}

// fail describes a fault at the current position. Its line counts within the text.
func (p *parser) fail(code, format string, args ...any) *fault.Error {
	before := p.text[:p.pos]
	err := fault.New(fault.Malformed, code, format, args...)
	err.Message += " (at byte " + strconv.Itoa(p.pos+1) + ")"
	err.Line = 1 + strings.Count(before, "\n")
	return err
}

func (p *parser) expected(what string) *fault.Error {
	if p.pos == len(p.text) {
		return p.fail("bad-json", "the JSON ends where %s should be", what)
	}
	r, _ := utf8.DecodeRuneInString(p.text[p.pos:])
	return p.fail("bad-json", "the JSON has %q where %s should be", r, what)
}

func isJSONSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }

// peek skips space and returns the next byte, or 0 at the end.
func (p *parser) peek() byte {
	for ; p.pos < len(p.text); p.pos++ {
		if c := p.text[p.pos]; c > ' ' || !isJSONSpace(c) {
			return c
		}
	}
	return 0
}

func (p *parser) skipSpace() { p.peek() }

// take consumes c if it comes next, after any space.
func (p *parser) take(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.pos++
	return true
}

// word consumes w if it comes next, with no space before it.
func (p *parser) word(w string) bool {
	if !strings.HasPrefix(p.text[p.pos:], w) {
		return false
	}
	p.pos += len(w)
	return true
}

// end fails unless only space is left.
func (p *parser) end() *fault.Error {
	p.skipSpace()
	if p.pos < len(p.text) {
		return p.expected("its end")
	}
	return nil
}

// more consumes what follows a member or an element, and reports whether another
// comes before the closing bracket.
func (p *parser) more(closing byte) (bool, *fault.Error) {
	if p.take(',') {
		return true, nil
	}
	if p.take(closing) {
		return false, nil
	}
	return false, p.expected("a comma or " + string(rune(closing)))
}

// name reads a member's name and its colon.
func (p *parser) name() (string, *fault.Error) {
	name, err := p.quoted()
	if err != nil {
		return "", err
	}
	if !p.take(':') {
		return "", p.expected("a colon")
	}
	return name, nil
}

// plainPrefixLen counts the leading bytes of s that no form of JSON escapes: U+0020
// to U+007E, less the quote and the backslash. It tests eight at a time.
func plainPrefixLen(s string) int {
	const ones = 0x0101010101010101
	const highs = 0x8080808080808080
	n := 0
	for ; n+8 <= len(s); n += 8 {
		b := s[n : n+8]
		w := uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
			uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
		// The five terms set a byte's high bit if it is, in turn: not ASCII, DEL, a control
		// character, a quote, or a backslash. A plain byte neither borrows from its
		// neighbour nor carries into it, so the lowest mark is exact.
		marks := (w | (w + ones) | (w - ' '*ones) | (w ^ '"'*ones - ones) | (w ^ '\\'*ones - ones)) & highs
		if marks != 0 {
			return n + bits.TrailingZeros64(marks)/8
		}
	}
	for n < len(s) && s[n] >= ' ' && s[n] < 0x7F && s[n] != '"' && s[n] != '\\' {
		n++
	}
	return n
}

// quoted reads a string. One without escapes is returned as a part of the text, uncopied.
func (p *parser) quoted() (string, *fault.Error) {
	if !p.take('"') {
		return "", p.expected("a string")
	}
	var decoded []byte // nil until the first escape
	start := p.pos     // of the text since the last escape
	for {
		p.pos += plainPrefixLen(p.text[p.pos:])
		if p.pos == len(p.text) || p.text[p.pos] < ' ' {
			return "", p.expected("a closing quote")
		}
		run := p.text[start:p.pos]
		switch p.text[p.pos] {
		case '"':
			p.pos++
			if decoded == nil {
				return run, nil
			}
			return string(append(decoded, run...)), nil
		case '\\':
			var err *fault.Error
			decoded, err = p.escape(append(decoded, run...))
			if err != nil {
				return "", err
			}
			start = p.pos
		default:
			r, size := utf8.DecodeRuneInString(p.text[p.pos:])
			if r == utf8.RuneError && size == 1 {
				return "", p.fail("bad-encoding", "a string is not valid UTF-8")
			}
			p.pos += size
		}
	}
}

// escape reads the escape that comes next, and appends the character that it stands for.
func (p *parser) escape(dst []byte) ([]byte, *fault.Error) {
	rest := p.text[p.pos:]
	if p.word(`\/`) {
		return append(dst, '/'), nil
	}
	if len(rest) > 1 {
		if i := strings.IndexByte(escapeLetters, rest[1]); i >= 0 {
			p.pos += 2
			return append(dst, escapedChars[i]), nil
		}
	}
	r, ok := parseCodeUnit(rest)
	if !ok {
		return nil, p.fail("bad-json", "a string has an invalid escape")
	}
	p.pos += 6
	if !utf16.IsSurrogate(r) {
		return utf8.AppendRune(dst, r), nil
	}
	if low, ok := parseCodeUnit(rest[6:]); ok {
		if pair := utf16.DecodeRune(r, low); pair != utf8.RuneError {
			p.pos += 6
			return utf8.AppendRune(dst, pair), nil
		}
	}
	if p.writing {
		return nil, p.fail("bad-unicode", "a string has an unpaired surrogate")
	}
	return append(dst, 0xED, 0x80|byte(r>>6&0x3F), 0x80|byte(r&0x3F)), nil
}

// parseCodeUnit reads \uXXXX at the start of s.
func parseCodeUnit(s string) (rune, bool) {
	if len(s) < 6 || s[:2] != `\u` {
		return 0, false
	}
	n, err := strconv.ParseUint(s[2:6], 16, 16)
	return rune(n), err == nil
}

// number reads a number, and reports whether it has no fraction and no exponent.
func (p *parser) number() (text string, integer bool, err *fault.Error) {
	p.skipSpace()
	start := p.pos
	p.word("-")
	if !p.word("0") && !p.digits() {
		return "", false, p.expected("a value")
	}
	whole := p.pos
	if p.word(".") && !p.digits() {
		return "", false, p.expected("a digit")
	}
	if p.word("e") || p.word("E") {
		if !p.word("+") {
			p.word("-")
		}
		if !p.digits() {
			return "", false, p.expected("a digit")
		}
	}
	return p.text[start:p.pos], p.pos == whole, nil
}

// digits consumes decimal digits, and reports whether there were any.
func (p *parser) digits() bool {
	start := p.pos
	for p.pos < len(p.text) && '0' <= p.text[p.pos] && p.text[p.pos] <= '9' {
		p.pos++
	}
	return p.pos > start
}
