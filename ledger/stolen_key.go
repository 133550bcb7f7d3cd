package ledger

import (
	"context"
	"slices"
	"time"
)

// AnnouncedKey returns the successor that a planned rotation announces. It reports
// false for any other entry, and for one that does not give the key's bytes. The key
// is only the entry's claim, and nothing is verified.
func (e *Entry) AnnouncedKey() (Key, bool) {
	if e.EventType != typePlanned {
		return Key{}, false
	}
	change, err := parseRotation(e)
	if err != nil {
		return Key{}, false
	}
	public, problem := announcedKey(change)
	if problem != nil || public == nil {
		return Key{}, false
	}
	return Key{ID: change.NewKeyID, Public: public}, true
}

// StolenKeyWindow returns the [Window] of a theft in which the key is known. It takes
// the result of verifying src, and returns nil if no stolen key has a reign there. When
// only the time of the theft is known, use [VerifyOptions.CompromisedSince] instead.
//
// The window starts at the stolen key's first entry, whatever the dates. It passes over
// planned rotations, which the thief could have written too, and ends before the first
// emergency that brings in a key that is not stolen.
//
// Unless since is zero, src is read again to find the window's ClaimedFrom. That stays 0
// if the entries cannot be read so far.
func StolenKeyWindow(ctx context.Context, src Source, result Result, stolen func(Key) bool, since time.Time) *Window {
	first := slices.IndexFunc(result.Reigns, func(r Reign) bool { return stolen(r.Key) })
	if first < 0 {
		return nil
	}
	reign := result.Reigns[first]
	window := &Window{From: reign.From, To: max(result.LastSequence, reign.To), Open: true}
	for _, later := range result.Reigns[first+1:] {
		if later.Began == reignEmergency && !stolen(later.Key) {
			window.To = later.From - 1
			window.Open = false
			break
		}
	}
	if reign.From == 0 { // the key is announced, and has signed nothing
		window.To = 0
	}
	if !since.IsZero() {
		window.ClaimedFrom = window.firstDatedSince(ctx, src, since)
	}
	return window
}

// firstDatedSince returns the first sequence in the window whose entry is dated at or
// after since, or 0 if it finds none.
func (w *Window) firstDatedSince(ctx context.Context, src Source, since time.Time) int64 {
	found, err := FindEntry(ctx, src, func(e *Entry) bool {
		return w.From <= e.Sequence && e.Sequence <= w.To && !e.Time().Before(since)
	})
	if err != nil || found == nil { // the answer is for information only, and verifying reports damage
		return 0
	}
	return found.Sequence
}
