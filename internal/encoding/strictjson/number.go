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
	i := start
	if p.data[i] == '-' {
		i++
	}
	if byteAt(p.data, i) == '0' {
		if i++; isDigit(byteAt(p.data, i)) {
			return p.fail(start, "bad-json", "a number starts with a needless 0")
		}
	} else if i = p.digits(i); i == failed {
		return failed
	}
	integerEnd := i
	if byteAt(p.data, i) == '.' {
		if i = p.digits(i + 1); i == failed {
			return failed
		}
	}
	if byteAt(p.data, i)|0x20 == 'e' {
		if c := byteAt(p.data, i+1); c == '+' || c == '-' {
			i++
		}
		if i = p.digits(i + 1); i == failed {
			return failed
		}
	} else if i-start <= exactDigits || plainlyFraction(p.data[start:integerEnd], p.data[integerEnd:i]) {
		return i
	}
	if why := lossy(p.data[start:i], p.SafeIntegers && i == integerEnd); why != "" {
		p.fail(start, "lossy-number", "the number %.40s %s", p.data[start:i], why)
		p.err = p.err.WithHint("write it as a string")
		return failed
	}
	return i
}

// plainlyFraction settles most long fractions by their tenths, without the work of
// [decimal.farFromWhole]. fraction is empty, or starts with the point.
func plainlyFraction(integer, fraction []byte) bool {
	if len(fraction) < len(".123") || fraction[1] == '0' || fraction[1] == '9' {
		return false
	}
	if integer[0] == '-' {
		integer = integer[1:]
	}
	if integer[0] == '0' {
		integer = nil
	}
	return len(integer)+len(fraction)-1 <= doubleDigits
}

func (p *parser) digits(start int) int {
	i := start
	for isDigit(byteAt(p.data, i)) {
		i++
	}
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
	if -300 < d.exponent && d.exponent < 290 && !mustBeSafe && (d.count <= exactDigits || d.farFromWhole()) {
		return ""
	}
	switch f := d.float(); {
	case math.IsInf(f, 0):
		return "is too large for a double"
	case mustBeSafe && f > maxSafe:
		return "is an integer beyond ±(2^53−1), where neighbours have the same canonical form"
	case f >= smallestNormal && f != math.Trunc(f):
		return ""
	default:
		var buf [32]byte
		if readDecimal(jsontext.AppendFloat(buf[:0], f, 64)) == d {
			return ""
		}
		return "would become " + string(appendNumber(nil, text)) + " in the canonical form"
	}
}

// A decimal is the size of a number: digits × 10^exponent, where digits has
// count digits and does not end in 0. Beyond doubleDigits only count is set.
type decimal struct {
	digits   uint64
	count    int
	exponent int64
}

func readDecimal(text []byte) decimal {
	var digits uint64
	var exponent int64
	count, point, end := 0, -1, 0
	for ; end < len(text); end++ {
		if c := text[end]; isDigit(c) && count < doubleDigits {
			if digits = digits*10 + uint64(c-'0'); digits != 0 {
				count++
			}
		} else if c == '0' {
			exponent++
		} else if isDigit(c) {
			return decimal{count: doubleDigits + 1}
		} else if c == '.' {
			point = end
		} else if c != '-' {
			break
		}
	}
	if digits == 0 {
		return decimal{}
	}
	if point >= 0 {
		exponent -= int64(end - point - 1)
	}
	if end < len(text) {
		// Out of range, ParseInt gives its limit, which no text of MaxSize can offset.
		written, _ := strconv.ParseInt(string(text[end+1:]), 10, 40)
		exponent += written
	}
	for ; digits%10 == 0; digits /= 10 {
		count, exponent = count-1, exponent+1
	}
	return decimal{digits, count, exponent}
}

// farFromWhole reports whether d surely rounds to a fraction, if it is in range.
// Rounding moves it by under 12 in its last digit.
func (d decimal) farFromWhole() bool {
	const margin = 12
	if d.exponent < -doubleDigits || d.exponent >= 0 {
		return d.exponent < 0
	}
	one := uint64(math.Pow10(int(-d.exponent)))
	return d.digits%one > margin && one-d.digits%one > margin
}

// float hands strconv a short spelling, because it misreads very long ones.
func (d decimal) float() float64 {
	var buf [32]byte
	short := strconv.AppendInt(append(strconv.AppendUint(buf[:0], d.digits, 10), 'e'), d.exponent, 10)
	f, _ := strconv.ParseFloat(string(short), 64) // it can only overflow, which gives an infinity
	return f
}

// appendNumber appends the canonical spelling of a number of at most doubleDigits.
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
func skipNumber(data []byte, start int) (end int, canonical []byte) {
	fraction, exponent := false, false
	for end = start + 1; ; end++ {
		if c := byteAt(data, end); isDigit(c) {
			continue
		} else if c == '.' {
			fraction = true
		} else if c|0x20 == 'e' || c == '+' || c == '-' {
			exponent = true
		} else {
			break
		}
	}
	text := data[start:end]
	if exponent || len(text) > exactDigits {
		return end, nil
	}
	if fraction {
		text = bytes.TrimSuffix(bytes.TrimRight(text, "0"), []byte("."))
		if bytes.HasPrefix(bytes.TrimPrefix(text, []byte("-")), []byte("0.000000")) {
			return end, nil
		}
	}
	if string(text) == "-0" {
		return end, text[1:]
	}
	return end, text
}
