package impact

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/trust"
)

const maxLives = 200

// A life is the time in which a key was in use somewhere.
type life struct {
	Key, Where  string
	From, Until time.Time // Until is zero while it lasts
	Ended       string
	Leaked      bool
}

func catalogLives(name string, keys []trust.Key, leaked string) (lives []life) {
	for _, k := range keys {
		l := life{Key: k.ID, Where: fmt.Sprintf("%s of %s", k.Role, name), From: k.CreatedAt, Leaked: k.ID == leaked || leaked == "" && k.Reason == trust.Compromised}
		if k.Revoked {
			l.Until, l.Ended = cmp.Or(k.RevokedAt, k.CreatedAt), cmp.Or(string(k.Reason), "revoked")
		} else if !k.ExpiresAt.IsZero() {
			l.Until, l.Ended = k.ExpiresAt, "expiry"
		}
		lives = append(lives, l)
	}
	return lives
}

// A timeline places lives, signatures and the suspect window on one axis, in percent.
type timeline struct {
	Rows    []bar
	Omitted int
	Ticks   []tick
	Marks   []float64 // where the key claims to have signed
	Suspect *span
	Now     float64
}

type span struct{ Left, Width float64 }

type bar struct {
	life
	span
	Over bool
}

type tick struct {
	At    float64
	Label string
}

// newTimeline shades from suspect until now, unless that is nil. A zero time there
// stands for the start of the axis.
func newTimeline(lives []life, marks []time.Time, suspect *time.Time, now time.Time) *timeline {
	seen := map[life]bool{}
	lives = slices.DeleteFunc(slices.Clone(lives), func(l life) bool {
		defer func() { seen[l] = true }()
		return seen[l]
	})
	t := &timeline{Omitted: max(0, len(lives)-maxLives)}
	if t.Omitted > 0 {
		slices.SortStableFunc(lives, func(a, b life) int { return cmp.Compare(fmt.Sprint(b.Leaked), fmt.Sprint(a.Leaked)) })
		lives = lives[:maxLives]
	}
	times := append(slices.Clone(marks), now, *cmp.Or(suspect, &now))
	for _, l := range lives {
		times = append(times, l.From, l.Until)
	}
	times = slices.DeleteFunc(times, time.Time.IsZero)
	first := float64(slices.MinFunc(times, time.Time.Compare).Unix())
	// A far expiry, or a thief's date, must not squeeze the past out of sight.
	past := max(10, float64(now.Unix())-first)
	first, last := float64(now.Unix())-past, min(float64(slices.MaxFunc(times, time.Time.Compare).Unix()), float64(now.Unix())+past/3)
	first, last = first-past/25, last+past/25
	at := func(when time.Time) float64 { return max(0, min(100, 100*(float64(when.Unix())-first)/(last-first))) }
	for _, l := range lives {
		left, right := at(l.From), at(cmp.Or(l.Until, now))
		t.Rows = append(t.Rows, bar{l, span{left, max(0, right-left)}, !l.Until.IsZero() && !l.Until.After(now)})
	}
	for _, m := range marks {
		t.Marks = append(t.Marks, float64(int(at(m)*4))/4)
	}
	slices.Sort(t.Marks)
	if t.Marks, t.Now = slices.Compact(t.Marks), at(now); suspect != nil {
		t.Suspect = &span{at(*suspect), max(0, t.Now-at(*suspect))}
	}
	layout := time.DateOnly
	if last-first < 600 {
		layout = time.TimeOnly
	} else if last-first < 4*24*3600 {
		layout = "Jan 2 15:04"
	}
	for _, share := range []float64{0.1, 0.3667, 0.6333, 0.9} {
		t.Ticks = append(t.Ticks, tick{100 * share, time.Unix(int64(first+share*(last-first)), 0).UTC().Format(layout)})
	}
	return t
}
