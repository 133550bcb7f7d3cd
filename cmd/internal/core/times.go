package core

import (
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// OneDay is the unit of "90d".
const OneDay = 24 * time.Hour

// Now is the time as it is stored: in UTC, to the second.
func Now() time.Time { return time.Now().UTC().Truncate(time.Second) }

// ParseDuration reads "90d", "12w" and "2y", as well as Go's "36h".
func ParseDuration(s string) (time.Duration, bool) {
	s = strings.ToLower(strings.TrimSpace(s))
	const year = 365 * OneDay
	const longest = 200 * year // a Duration overflows soon after
	for suffix, unit := range map[string]time.Duration{"d": OneDay, "w": 7 * OneDay, "y": year} {
		digits, ok := strings.CutSuffix(s, suffix)
		if !ok {
			continue
		}
		n, err := strconv.Atoi(digits)
		if err != nil || n <= 0 || n > int(longest/unit) {
			return 0, false
		}
		return time.Duration(n) * unit, true
	}
	d, err := time.ParseDuration(s)
	return d, err == nil && d > 0
}

// ParseExpiry reads a flag's duration from now, future time or "never". The
// result is zero for "never" and for no value.
func ParseExpiry(flag, value string) (time.Time, error) {
	if value == "" || strings.EqualFold(strings.TrimSpace(value), "never") {
		return time.Time{}, nil
	}
	if d, ok := ParseDuration(value); ok {
		return Now().Add(d), nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return t, Usage("--%s: %v", flag, err).WithHint("give a length of time such as 90d or 2y, a date, or never")
	}
	if !t.After(Now()) {
		return t, Usage("--%s: %s is in the past", flag, value)
	}
	return t, nil
}

// ParseTimeFlag reads a flag's time, which is zero if the flag was not given.
func ParseTimeFlag(flag, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return t, Usage("--%s: %v", flag, err)
	}
	return t, nil
}
