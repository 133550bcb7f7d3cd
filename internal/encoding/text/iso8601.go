package text

import (
	"cmp"
	"errors"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// ErrNoOffset is the cause of the error for a sound time of day that could be in any zone.
var ErrNoOffset = errors.New("it has no offset from UTC")

// iso8601 matches a calendar date and a time of day, each with or without its separators.
var iso8601 = sync.OnceValue(func() *regexp.Regexp {
	const (
		date   = `(\d{4}-\d\d-\d\d|\d{8})`
		clock  = `(\d\d(?::\d\d){0,2}|\d{4}|\d{6})(?:[.,](\d+))?`
		offset = `(Z|[+-]\d\d(?::?\d\d)?)?`
	)
	return regexp.MustCompile(`^` + date + `T` + clock + offset + `$`)
})

// ParseISO8601 reads an ISO 8601 time: RFC 3339, and also the basic form (20260524T133000Z),
// offsets such as +0000 and +02, a comma before the fraction, a time that ends at its minute
// or hour, and lower case. It reads no week dates, ordinal dates or leap seconds. The error
// code is "bad-time".
func ParseISO8601(s string) (time.Time, error) {
	if t, err := ParseRFC3339(s); err == nil {
		return t, nil
	}
	local, offset := respellAsRFC3339(strings.ToUpper(s))
	t, err := ParseRFC3339(local + cmp.Or(offset, "Z"))
	if err != nil {
		return time.Time{}, fault.New(fault.Malformed, "bad-time", "%.64q is not an ISO 8601 date and time", s).
			WithHint("write it like 2026-05-24T13:30:00Z")
	}
	if offset == "" {
		return time.Time{}, noOffset(s)
	}
	return t, nil
}

func noOffset(s string) error {
	return fault.New(fault.Malformed, "bad-time", "the time %.64q is ambiguous: %w", s, ErrNoOffset).
		WithHint("add Z for UTC, or an offset such as +02:00")
}

// respellAsRFC3339 returns the two parts of an ISO 8601 time as RFC 3339 writes them. It
// checks only the shape of s, and returns "" if that is wrong.
func respellAsRFC3339(s string) (local, offset string) {
	parts := iso8601().FindStringSubmatch(s)
	if parts == nil {
		return "", ""
	}
	date := strings.ReplaceAll(parts[1], "-", "")
	clock := strings.ReplaceAll(parts[2], ":", "")
	fraction := parts[3]
	if fraction != "" && len(clock) < len("hhmmss") {
		return "", "" // of an hour or a minute
	}
	clock += "0000"
	local = date[:4] + "-" + date[4:6] + "-" + date[6:] + "T" + clock[:2] + ":" + clock[2:4] + ":" + clock[4:6]
	if fraction != "" {
		local += "." + fraction
	}
	offset = parts[4]
	if offset == "" || offset == "Z" {
		return local, offset
	}
	offset = strings.ReplaceAll(offset, ":", "") + "00"
	return local, offset[:3] + ":" + offset[3:5]
}
