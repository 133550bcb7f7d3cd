package text

import (
	"errors"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// ParseTime reads an RFC 3339 time, or a bare date as its midnight in UTC, and
// returns it in UTC. It allows lower case, a space for the T, spaces around the
// parts, and all that [ParseISO8601] reads. A time of day without an offset
// is ambiguous and is refused. The error code is "bad-time".
func ParseTime(s string) (time.Time, error) {
	const local = "2006-01-02T15:04:05"
	tidy := tidyTime(s)
	for _, layout := range []string{time.RFC3339, local + "Z0700", local + "Z07"} {
		t, err := time.Parse(layout, tidy)
		if err != nil || !offsetInRange(tidy) {
			continue
		}
		if hasFourDigitYear(t.UTC()) {
			return t.UTC(), nil
		}
	}
	t, err := ParseISO8601(strings.TrimSpace(s))
	if err == nil && hasFourDigitYear(t.UTC()) {
		return t.UTC(), nil
	}
	if _, localErr := time.Parse(local, tidy); localErr == nil || errors.Is(err, ErrNoOffset) {
		return time.Time{}, noOffset(s)
	}
	return time.Time{}, fault.New(fault.Malformed, "bad-time", "%.64q is not a date or an RFC 3339 time", s).
		WithHint("write it like 2026-05-24 or 2026-05-24T13:30:00Z")
}

func hasFourDigitYear(t time.Time) bool { return t.Year() >= 0 && t.Year() <= 9999 }

// tidyTime joins a date, a time of day and an offset as RFC 3339 does. It returns ""
// if s does not consist of such parts.
func tidyTime(s string) string {
	parts := strings.Fields(strings.Replace(strings.ToUpper(s), "T", " ", 1))
	switch {
	case len(parts) == 1 && !strings.ContainsAny(s, "Tt"):
		return parts[0] + "T00:00:00Z"
	case len(parts) == 2:
		return parts[0] + "T" + parts[1]
	case len(parts) == 3 && strings.ContainsAny(parts[2][:1], "Z+-"):
		return parts[0] + "T" + parts[1] + parts[2]
	}
	return ""
}

// ParseRFC3339 reads a time that a format requires to be RFC 3339, with T and Z in
// upper case and no leap second. [time.Parse] is laxer: it also takes a comma
// before the fraction, an hour of one digit, and offsets such as +24:00 or +01:60.
// The error code is "bad-time".
func ParseRFC3339(s string) (time.Time, error) {
	const hourColon = len("2006-01-02T15")
	t, err := time.Parse(time.RFC3339, s)
	if err != nil || s[hourColon] != ':' || strings.Contains(s, ",") || !offsetInRange(s) {
		return time.Time{}, fault.New(fault.Malformed, "bad-time", "%.64q is not an RFC 3339 time", s).
			WithHint("write it like 2026-05-24T13:30:00Z")
	}
	return t, nil
}

// offsetInRange checks the hours and minutes of the offset that ends a time which
// [time.Parse] has accepted.
func offsetInRange(s string) bool {
	if strings.HasSuffix(s, "Z") {
		return true
	}
	digits := strings.ReplaceAll(s[strings.LastIndexAny(s, "+-")+1:], ":", "")
	hours := digits[:2]
	minutes := digits[2:]
	return hours <= "23" && minutes <= "59"
}
