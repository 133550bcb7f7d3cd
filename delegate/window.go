package delegate

import (
	"time"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// maxClockDrift is how far a signer's clock may be from the verifier's.
const maxClockDrift = 5 * time.Minute

// A window is the time in which a proof holds.
type window struct {
	from  time.Time
	until time.Time
}

// parseWindow reads two RFC 3339 times, and reports false unless the second is later.
func parseWindow(fromText, untilText string) (window, bool) {
	from, err := text.ParseRFC3339(fromText)
	if err != nil {
		return window{}, false
	}
	until, err := text.ParseRFC3339(untilText)
	if err != nil {
		return window{}, false
	}
	return window{from: from, until: until}, from.Before(until)
}

// checkTime refuses a time outside the window. what is "permit" or "work", and the codes
// are "permit-not-yet-valid", "permit-expired", "work-not-yet-valid" and "work-expired".
// Only the start allows for the drift of clocks.
func (w window) checkTime(what string, now time.Time) error {
	if now.Before(w.from.Add(-maxClockDrift)) {
		return refuse(what+"-not-yet-valid", "the %s is not valid before %s", what, formatTime(w.from))
	}
	if !now.Before(w.until) {
		return refuse(what+"-expired", "the %s expired at %s", what, formatTime(w.until))
	}
	return nil
}

// formatTime writes a time as proofs hold it: in UTC, to the millisecond.
func formatTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
