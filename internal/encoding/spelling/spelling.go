// Package spelling tells whether a word looks like a misspelling of another, so that
// a misspelt setting can be refused where it would otherwise be passed over.
package spelling

import (
	"strings"
	"unicode"
)

// Resembles reports whether word may be meant for want. Letter case and punctuation
// do not count. It allows one typo, and one more for every eight letters of want.
func Resembles(word, want string) bool {
	want = Fold(want)
	return Within(Fold(word), want, 1+len(want)/8)
}

// Fold returns the letters and digits of s in lower case. Each one outside ASCII
// becomes "?", so that a look-alike from another alphabet counts as one typo.
func Fold(s string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case !unicode.IsLetter(r) && !unicode.IsDigit(r):
			return -1
		case r > unicode.MaxASCII:
			return '?'
		}
		return unicode.ToLower(r)
	}, s)
}

// Within reports whether a and b differ by at most so many typos. A typo is a byte
// that is added, dropped, changed, or swapped with the next. The work grows
// exponentially with typos, which should therefore be small.
func Within(a, b string, typos int) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a = a[1:]
		b = b[1:]
	}
	if a == "" || b == "" || typos == 0 {
		return max(len(a), len(b)) <= typos
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	if swapped && Within(a[2:], b[2:], typos-1) {
		return true
	}
	return Within(a[1:], b, typos-1) || // added
		Within(a, b[1:], typos-1) || // dropped
		Within(a[1:], b[1:], typos-1) // changed
}
