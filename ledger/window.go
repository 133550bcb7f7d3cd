package ledger

import (
	"slices"
	"time"
)

// A Window is the range of sequences that the thief of a key could have written.
// They may well be valid. A thief can backdate, so an entry's clock may widen the
// window and never narrows it.
//
// It starts at the first entry of the key that the first emergency replaced, or of
// the active key if there was no emergency. It reaches further back to a key that
// has an entry dated at or after the theft, and to the key that announced one that
// is not pinned, since the thief may have made the announcement. A verified tree
// head that is dated before the theft moves the start past the entries it covers.
//
// It ends before the last emergency key took over, unless that was before the theft.
// So it assumes that key is not the stolen one. A verification that fails, or that
// stops at the end of a range, cannot know the last emergency and leaves it open.
type Window struct {
	From int64 `json:"from"` // From and To are 0 if no entry is suspect
	To   int64 `json:"to"`

	// Open says that no emergency is known to close the window. To is then the last entry
	// that was verified, and whatever follows it is suspect too.
	Open bool `json:"open"`

	// ClaimedFrom is the first entry in the window that is dated at or after the
	// theft, or 0. It is for information only.
	ClaimedFrom int64 `json:"claimed_from"`
}

// A windowTracker gathers what a Window needs beyond the reigns.
type windowTracker struct {
	since    time.Time
	anchored int64 // how many entries a head from before the theft covers
	pastHead int64 // the sequence of the entry after those
	claims   []windowClaim
}

// A windowClaim holds a reign's first sequences that are dated at or after the theft.
type windowClaim struct {
	first, pastHead int64
	lateEmergency   bool // its emergency entry is dated so
}

func newWindowTracker(opts VerifyOptions) windowTracker {
	// Entries are dated to the millisecond, and heads to the second.
	w := windowTracker{since: opts.CompromisedSince.Truncate(time.Millisecond)}
	if opts.Head != nil && opts.Head.Timestamp < w.since.Unix() {
		w.anchored = opts.Head.TreeSize
	}
	return w
}

func (w *windowTracker) note(it *verifyItem) {
	if w.since.IsZero() {
		return
	}
	if it.index == w.anchored {
		w.pastHead = it.Sequence
	}
	if it.Time().Before(w.since) {
		return
	}
	claim := w.claim(it.reign)
	if claim.first == 0 {
		claim.first = it.Sequence
	}
	if claim.pastHead == 0 && it.index >= w.anchored {
		claim.pastHead = it.Sequence
	}
	claim.lateEmergency = claim.lateEmergency || it.EventType == typeEmergency && !w.effectiveEarly(it)
}

// effectiveEarly reports whether an emergency's payload dates it before the theft.
// Its clock cannot: that never steps back, so an earlier thief may have run it ahead.
func (w *windowTracker) effectiveEarly(it *verifyItem) bool {
	change := rotateChangeOf(&Entry{EventType: it.EventType, Payload: []byte(it.payload)})
	at, err := time.Parse(time.RFC3339, change.EffectiveAt)
	return err == nil && at.Before(w.since)
}

func (w *windowTracker) claim(reign int) *windowClaim {
	for len(w.claims) <= reign {
		w.claims = append(w.claims, windowClaim{})
	}
	return &w.claims[reign]
}

// over returns the window. The head counts only if the chain is valid. With damage,
// a reign may have begun before its first good entry. Unless whole, entries were left unread.
func (w *windowTracker) over(reigns []Reign, valid, whole, damage bool) *Window {
	if len(reigns) == 0 {
		return &Window{Open: true}
	}
	first, end := w.firstReign(reigns), len(reigns)
	if valid && whole {
		end = w.endReign(reigns)
	}
	window := &Window{From: reigns[first].From, Open: end == len(reigns)}
	if damage || reigns[first].Began == reignUnknown {
		window.From = 1
		for _, r := range reigns[:first] {
			window.From = max(window.From, r.To+1)
		}
	}
	anchored := valid && w.anchored > 0
	for i := first; i < end; i++ {
		window.To = max(window.To, reigns[i].To)
		if claim := w.claim(i); window.ClaimedFrom == 0 && anchored {
			window.ClaimedFrom = claim.pastHead
		} else if window.ClaimedFrom == 0 {
			window.ClaimedFrom = claim.first
		}
	}
	if damage && !window.Open {
		window.To = reigns[end].From - 1
	}
	if anchored {
		window.From = max(window.From, w.pastHead)
	}
	if anchored && w.pastHead == 0 || window.From > window.To {
		return &Window{Open: window.Open}
	}
	return window
}

func (w *windowTracker) firstReign(reigns []Reign) int {
	first := slices.IndexFunc(reigns, func(r Reign) bool { return r.Ended != reignPlanned })
	if late := slices.IndexFunc(w.claims, func(c windowClaim) bool { return c.first != 0 }); late >= 0 {
		first = min(first, late)
	}
	for first > 0 && (!reigns[first].Pinned || reigns[first].Entries == 0) {
		first--
	}
	return first
}

// endReign returns the reign before which the window ends, or len(reigns).
func (w *windowTracker) endReign(reigns []Reign) int {
	for i, r := range slices.Backward(reigns) {
		if r.Began == reignPlanned {
			continue
		}
		if r.Began == reignEmergency && w.claim(i).lateEmergency {
			return i
		}
		break
	}
	return len(reigns)
}
