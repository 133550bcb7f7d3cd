package strictjson

import (
	"bytes"
	"math"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	exactDigits    = 15 // a double keeps every decimal of this many digits
	doubleDigits   = 17 // and this many tell any two doubles apart
	maxSafe        = 1<<53 - 1
	smallestNormal = 0x1p-1022
)

// number checks the number that starts at start.
//
// Its value must be that of its canonical spelling. There is one exception,
// which the test data of RFC 8785 needs and programs that print 17 digits
// produce: a fraction of at most 17 significant digits may round, provided
// that it stays a fraction and is not subnormal.
func (p *parser) number(start int) int {
	first := start
	if p.data[first] == '-' {
		first++
	}
	integerEnd := skipDigits(p.data, first)
	if integerEnd == first {
		return p.expected(first, "a digit")
	}
	if p.data[first] == '0' && integerEnd > first+1 {
		return p.fail(start, "bad-json", "a number starts with a needless 0")
	}
	fractionEnd := integerEnd
	if byteAt(p.data, integerEnd) == '.' {
		fractionEnd = p.digits(integerEnd + 1)
		if fractionEnd == failed {
			return failed
		}
	}
	end := fractionEnd
	if c := byteAt(p.data, fractionEnd); c == 'e' || c == 'E' {
		end = p.exponentPart(fractionEnd + 1)
		if end == failed {
			return failed
		}
	}
	// Shortcut: a short number without an exponent is exact. Without this, tiny objects
	// take 1.1 times as long.
	if end == fractionEnd && end-start <= exactDigits {
		return end
	}
	text := p.data[start:end]
	if why := lossy(text, p.SafeIntegers && end == integerEnd); why != "" {
		p.fail(start, "lossy-number", "the number %.40s %s", text, why)
		p.err = p.err.WithHint("write it as a string")
		return failed
	}
	return end
}

// exponentPart checks what follows the letter e.
func (p *parser) exponentPart(i int) int {
	if c := byteAt(p.data, i); c == '+' || c == '-' {
		i++
	}
	return p.digits(i)
}

// digits checks that at least one digit follows.
func (p *parser) digits(start int) int {
	i := skipDigits(p.data, start)
	if i == start {
		return p.expected(i, "a digit")
	}
	return i
}

func isDigit(c byte) bool { return c-'0' < 10 }

// lossy says what the canonical form would do to a number, or nothing.
func lossy(text []byte, mustBeSafe bool) string {
	d := readDecimal(text)
	if d.count > doubleDigits {
		return "has more digits than a double holds, so its neighbours have the same canonical form"
	}
	// Shortcut: most numbers need not be converted. Without this, long fractions take
	// 1.4 times as long.
	wellInRange := -300 < d.exponent && d.exponent < 290
	if wellInRange && !mustBeSafe && (d.count <= exactDigits || d.farFromWhole()) {
		return ""
	}
	f := d.float()
	switch {
	case math.IsInf(f, 0):
		return "is too large for a double"
	case mustBeSafe && f > maxSafe:
		return "is an integer beyond ±(2^53−1), where neighbours have the same canonical form"
	case f >= smallestNormal && f != math.Trunc(f):
		return ""
	}
	var buf [32]byte
	if readDecimal(jsontext.AppendFloat(buf[:0], f, 64)) == d {
		return ""
	}
	return "would become " + string(appendNumber(nil, text)) + " in the canonical form"
}

// appendNumber appends the canonical spelling of a number of at most doubleDigits.
//
// Shortcut: a short spelling goes to strconv as it is. Without that, long fractions
// take 1.2 times as long.
func appendNumber(dst, text []byte) []byte {
	var f float64
	if size := bytes.TrimPrefix(text, []byte("-")); len(size) <= 32 {
		f, _ = strconv.ParseFloat(string(size), 64)
	} else {
		f = readDecimal(size).float()
	}
	if text[0] == '-' && f != 0 {
		f = -f
	}
	return jsontext.AppendFloat(dst, f, 64)
}

// skipNumber returns the end of the checked number at start. If its canonical
// spelling is evidently a part of its text, it returns that too.
//
// Shortcut: converting every number to a double and back makes records take 1.3 times
// as long, and tiny objects 1.5 times.
func skipNumber(data []byte, start int) (end int, canonical []byte) {
	end = skipDigits(data, start+1)
	hasFraction := byteAt(data, end) == '.'
	if hasFraction {
		end = skipDigits(data, end+1)
	}
	if c := byteAt(data, end); c == 'e' || c == 'E' {
		return skipDigits(data, end+2), nil // a sign or a digit follows the letter
	}
	text := data[start:end]
	if len(text) > exactDigits {
		return end, nil
	}
	if hasFraction {
		text = bytes.TrimSuffix(bytes.TrimRight(text, "0"), []byte("."))
		size := bytes.TrimPrefix(text, []byte("-"))
		if bytes.HasPrefix(size, []byte("0.000000")) { // so small that it gets an exponent
			return end, nil
		}
	}
	if string(text) == "-0" {
		return end, text[1:]
	}
	return end, text
}

func skipDigits(data []byte, i int) int {
	for isDigit(byteAt(data, i)) {
		i++
	}
	return i
}
