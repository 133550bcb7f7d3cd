package app

import (
	"time"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Date shows a time's date, and the zero time as a dash.
func Date(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Format(time.DateOnly)
}

// Moment shows a time, as a date if it is midnight in UTC.
func Moment(t time.Time) string {
	t = t.UTC()
	if t.Equal(t.Truncate(core.OneDay)) {
		return Date(t)
	}
	return t.Format(time.RFC3339)
}

// YesNo shows a truth value in a table.
func YesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

// Custody shows whether a key's custody meets the Atom Key Spec.
func Custody(conforming bool) string {
	if conforming {
		return "conforming"
	}
	return "non-conforming"
}

// Count returns "1 atom" or "2 atoms".
func Count(n int, noun string) string { return text.Count(n, noun) }

// FirstFew lists the first few names, and shows that there are more.
func FirstFew(names []string) string { return text.FirstFew(names) }
