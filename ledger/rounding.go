package ledger

import (
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

const (
	// exactFloatDigits is how many decimal digits a 64-bit float always keeps.
	exactFloatDigits = 15

	maxRoundingsNamed = 10
)

// A rounding lists the numbers of one payload whose value changes in canonical form.
type rounding struct {
	named []string
	count int
}

// note compares a number as it was given with its canonical text. A mere change of
// spelling, such as 1.50 to 1.5, is no rounding.
func (r *rounding) note(given string, stored []byte) {
	isShort := len(given) <= exactFloatDigits && !strings.ContainsAny(given, "eE")
	if isShort || given == string(stored) {
		return
	}
	if significantDigits(given) == significantDigits(string(stored)) {
		return
	}
	r.count++
	if len(r.named) < maxRoundingsNamed {
		r.named = append(r.named, fmt.Sprintf("%s is stored as %s", given, stored))
	}
}

// significantDigits drops a number's sign, point, exponent and outer zeros.
func significantDigits(number string) string {
	if i := strings.IndexAny(number, "eE"); i >= 0 {
		number = number[:i]
	}
	return strings.Trim(strings.Replace(number, ".", "", 1), "-0")
}

// warning returns nil if no number was rounded.
func (r *rounding) warning() *fault.Error {
	if r.count == 0 {
		return nil
	}
	list := strings.Join(r.named, ", ")
	if more := r.count - len(r.named); more > 0 {
		list += fmt.Sprintf(", and %d more are rounded", more)
	}
	return fault.New(fault.Malformed, "number-rounded", "the number %s", list).
		WithHint("a number with a fraction or an exponent is signed as a 64-bit float; " +
			"to keep every digit, give it as a string")
}
