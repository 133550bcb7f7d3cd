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
	theft time.Time // zero if no window was asked for

	headSize       int64 // how many entries a head from before the theft covers
	firstAfterHead int64 // the sequence of the entry after those; 0 if there is none

	late []lateEntries // by reign
}

// lateEntries describes the entries of one reign that are dated at or after the theft.
type lateEntries struct {
	first          int64 // the first one's sequence; 0 if there are none
	firstAfterHead int64 // the same, among those that the head does not cover
	hasEmergency   bool  // the reign's emergency entry is one of them
}

// windowEvidence says how much a verification has established.
type windowEvidence struct {
	valid     bool // the chain passed, so its head counts
	readToEnd bool // no entry was left unread
	damaged   bool // a reign may have begun before its first good entry
}

func newWindowTracker(opts VerifyOptions) windowTracker {
	// Entries are dated to the millisecond, and heads to the second.
	w := windowTracker{theft: opts.CompromisedSince.Truncate(time.Millisecond)}
	if opts.Head != nil && opts.Head.Timestamp < w.theft.Unix() {
		w.headSize = opts.Head.TreeSize
	}
	return w
}

// note takes in an entry that the verifier has accepted.
func (w *windowTracker) note(c *candidate) {
	if w.theft.IsZero() {
		return
	}
	if c.index == w.headSize {
		w.firstAfterHead = c.Sequence
	}
	if c.Time().Before(w.theft) {
		return
	}
	late := w.lateIn(c.reign)
	if late.first == 0 {
		late.first = c.Sequence
	}
	if late.firstAfterHead == 0 && c.index >= w.headSize {
		late.firstAfterHead = c.Sequence
	}
	if c.EventType == typeEmergency && !w.tookEffectBeforeTheft(c) {
		late.hasEmergency = true
	}
}

// tookEffectBeforeTheft goes by an emergency's payload. The entry's clock cannot tell:
// it never steps back, so an earlier thief may have run it ahead.
func (w *windowTracker) tookEffectBeforeTheft(emergency *candidate) bool {
	at, err := time.Parse(time.RFC3339, rotationOf(emergency.entry()).EffectiveAt)
	return err == nil && at.Before(w.theft)
}

func (w *windowTracker) lateIn(reign int) *lateEntries {
	for len(w.late) <= reign {
		w.late = append(w.late, lateEntries{})
	}
	return &w.late[reign]
}

// compute returns the window. It covers the reigns from first up to, but without, end.
func (w *windowTracker) compute(reigns []Reign, evidence windowEvidence) *Window {
	if len(reigns) == 0 {
		return &Window{Open: true}
	}
	first := w.firstSuspectReign(reigns)
	end := len(reigns)
	if evidence.valid && evidence.readToEnd {
		end = w.closingReign(reigns)
	}
	headCounts := evidence.valid && w.headSize > 0
	window := &Window{
		From:        reigns[first].From,
		Open:        end == len(reigns),
		ClaimedFrom: w.firstLateSequence(first, end, headCounts),
	}
	for i := first; i < end; i++ {
		window.To = max(window.To, reigns[i].To)
	}

	// Entries that did not verify may belong to the suspect reigns, at either end.
	if evidence.damaged || reigns[first].Began == reignUnknown {
		window.From = sequenceAfter(reigns[:first])
	}
	if evidence.damaged && !window.Open {
		window.To = reigns[end].From - 1
	}

	if headCounts {
		window.From = max(window.From, w.firstAfterHead)
	}
	headCoversAll := headCounts && w.firstAfterHead == 0
	if headCoversAll || window.From > window.To {
		return &Window{Open: window.Open}
	}
	return window
}

// sequenceAfter returns the first sequence that comes after all the reigns.
func sequenceAfter(reigns []Reign) int64 {
	next := int64(1)
	for _, reign := range reigns {
		next = max(next, reign.To+1)
	}
	return next
}

// firstLateSequence returns the first entry of some reigns that is dated at or after the theft, or 0.
func (w *windowTracker) firstLateSequence(first, end int, afterHead bool) int64 {
	for i := first; i < end; i++ {
		sequence := w.lateIn(i).first
		if afterHead {
			sequence = w.lateIn(i).firstAfterHead
		}
		if sequence != 0 {
			return sequence
		}
	}
	return 0
}

// firstSuspectReign returns the index of the reign in which the window starts.
func (w *windowTracker) firstSuspectReign(reigns []Reign) int {
	first := slices.IndexFunc(reigns, func(r Reign) bool { return r.Ended != reignPlanned })
	firstLate := slices.IndexFunc(w.late, func(late lateEntries) bool { return late.first != 0 })
	if firstLate >= 0 {
		first = min(first, firstLate)
	}
	// The thief may have announced a key that is not pinned, so the key before it is suspect too.
	for first > 0 && (!reigns[first].Pinned || reigns[first].Entries == 0) {
		first--
	}
	return first
}

// closingReign returns the index of the reign before which the window ends, or
// len(reigns) if the window is open.
func (w *windowTracker) closingReign(reigns []Reign) int {
	for i, reign := range slices.Backward(reigns) {
		if reign.Began == reignPlanned {
			continue
		}
		if reign.Began == reignEmergency && w.lateIn(i).hasEmergency {
			return i
		}
		break
	}
	return len(reigns)
}
