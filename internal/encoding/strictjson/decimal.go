package strictjson

import (
	"math"
	"strconv"
)

// A decimal is the size of a number: digits × 10^exponent, where digits has
// count digits and does not end in 0. Beyond doubleDigits only count is set.
type decimal struct {
	digits   uint64
	count    int
	exponent int64
}

// readDecimal reads a checked number exactly, without its sign.
func readDecimal(text []byte) decimal {
	var d decimal
	point := -1
	end := 0
	for ; end < len(text) && text[end] != 'e' && text[end] != 'E'; end++ {
		switch c := text[end]; {
		case isDigit(c) && d.count < doubleDigits:
			d.digits = d.digits*10 + uint64(c-'0')
			if d.digits != 0 { // leading zeros do not count
				d.count++
			}
		case c == '0':
			d.exponent++
		case isDigit(c):
			return decimal{count: doubleDigits + 1}
		case c == '.':
			point = end
		}
	}
	if d.digits == 0 {
		return decimal{}
	}
	if point >= 0 {
		d.exponent -= int64(end - point - 1)
	}
	if end < len(text) {
		// Out of range, ParseInt gives its limit, which no text of MaxSize can offset.
		written, _ := strconv.ParseInt(string(text[end+1:]), 10, 40)
		d.exponent += written
	}
	for d.digits%10 == 0 {
		d.digits /= 10
		d.count--
		d.exponent++
	}
	return d
}

// farFromWhole reports whether d surely rounds to a fraction, if it is in range.
// Rounding moves it by under 12 in its last digit.
func (d decimal) farFromWhole() bool {
	const margin = 12
	if d.exponent >= 0 {
		return false
	}
	if d.exponent < -doubleDigits {
		return true
	}
	one := uint64(math.Pow10(int(-d.exponent)))
	fraction := d.digits % one
	return fraction > margin && one-fraction > margin
}

// float hands strconv a short spelling, because it misreads very long ones.
func (d decimal) float() float64 {
	var buf [32]byte
	short := strconv.AppendUint(buf[:0], d.digits, 10)
	short = append(short, 'e')
	short = strconv.AppendInt(short, d.exponent, 10)
	f, _ := strconv.ParseFloat(string(short), 64) // it can only overflow, which gives an infinity
	return f
}
