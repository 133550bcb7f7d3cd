package text

import (
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// ParseTime reads an RFC 3339 time, or a bare date as its midnight in UTC, and
// returns it in UTC. It allows lower case, a space for the T, spaces around the
// parts, and offsets written as +0200 or +02. A time of day without an offset
// is ambiguous and is refused. The error code is "bad-time".
func ParseTime(s string) (time.Time, error) {
	parts := strings.Fields(strings.Replace(strings.ToUpper(s), "T", " ", 1))
	if len(parts) == 1 && !strings.ContainsAny(s, "Tt") {
		parts = append(parts, "00:00:00Z")
	}
	if len(parts) == 3 && strings.ContainsAny(parts[2][:1], "Z+-") {
		parts = []string{parts[0], parts[1] + parts[2]}
	}
	if len(parts) == 2 {
		const local = "2006-01-02T15:04:05"
		joined := parts[0] + "T" + parts[1]
		for _, layout := range []string{time.RFC3339, local + "Z0700", local + "Z07"} {
			t, err := time.Parse(layout, joined)
			if t = t.UTC(); err == nil && t.Year() >= 0 && t.Year() <= 9999 {
				return t, nil
			}
		}
		if _, err := time.Parse(local, joined); err == nil {
			return time.Time{}, fault.New(fault.Malformed, "bad-time", "the time %.64q is ambiguous: it has no offset from UTC", s).
				WithHint("add Z for UTC, or an offset such as +02:00")
		}
	}
	return time.Time{}, fault.New(fault.Malformed, "bad-time", "%.64q is not a date or an RFC 3339 time", s).
		WithHint("write it like 2026-05-24 or 2026-05-24T13:30:00Z")
}
