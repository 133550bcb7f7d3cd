package reportpage

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/keyturn/keyturn/impact"
)

// maxRows is the most lifetimes that a timeline draws.
const maxRows = 200

// A timeline places lifetimes, signatures and the suspect window on one axis. Each position
// is a percentage of the axis's width.
type timeline struct {
	Rows    []row
	Omitted int // how many lifetimes have no row
	Ticks   []tick
	Marks   []float64 // where the key claims to have signed
	Suspect *span     // nil if nothing is shaded
	Now     float64
}

type span struct {
	Left  float64
	Width float64
}

type row struct {
	impact.Lifetime
	span
	Over bool // it has ended by now
}

type tick struct {
	At    float64
	Label string
}

// newTimeline draws lifetimes, and marks the times of signatures. Unless suspectFrom is nil,
// it shades from then until now. A zero time there stands for the start of the axis.
func newTimeline(lifetimes []impact.Lifetime, signed []time.Time, suspectFrom *time.Time, now time.Time) *timeline {
	shown, omitted := chooseRows(lifetimes)
	times := slices.Clone(signed)
	if suspectFrom != nil {
		times = append(times, *suspectFrom)
	}
	for _, lifetime := range shown {
		times = append(times, lifetime.From, lifetime.Until)
	}
	axis := newAxis(times, now)

	t := &timeline{
		Omitted: omitted,
		Ticks:   axis.ticks(),
		Marks:   axis.marks(signed),
		Now:     axis.position(now),
	}
	for _, lifetime := range shown {
		t.Rows = append(t.Rows, row{
			Lifetime: lifetime,
			span:     axis.span(lifetime.From, cmp.Or(lifetime.Until, now)),
			Over:     !lifetime.Until.IsZero() && !lifetime.Until.After(now),
		})
	}
	if suspectFrom != nil {
		suspect := axis.span(*suspectFrom, now)
		t.Suspect = &suspect
	}
	return t
}

// chooseRows returns each lifetime once. If they are too many, the leaked keys' come first.
func chooseRows(lifetimes []impact.Lifetime) (shown []impact.Lifetime, omitted int) {
	var all, leaked, others []impact.Lifetime
	seen := map[impact.Lifetime]bool{}
	for _, lifetime := range lifetimes {
		if seen[lifetime] {
			continue
		}
		seen[lifetime] = true
		all = append(all, lifetime)
		if lifetime.Leaked {
			leaked = append(leaked, lifetime)
		} else {
			others = append(others, lifetime)
		}
	}
	if len(all) <= maxRows {
		return all, 0
	}
	return slices.Concat(leaked, others)[:maxRows], len(all) - maxRows
}

// An axis is the stretch of time that a timeline shows, in Unix seconds.
type axis struct {
	start float64
	end   float64
}

// newAxis returns an axis that covers now and the times that are not zero, with a margin.
// The future gets at most a third of the past's width, so that a far expiry or a thief's
// date cannot squeeze the past out of sight.
func newAxis(times []time.Time, now time.Time) axis {
	present := float64(now.Unix())
	earliest := present
	latest := present
	for _, t := range times {
		if !t.IsZero() {
			earliest = min(earliest, float64(t.Unix()))
			latest = max(latest, float64(t.Unix()))
		}
	}
	const shortestPast = 10 // seconds
	past := max(shortestPast, present-earliest)
	margin := past / 25
	return axis{
		start: present - past - margin,
		end:   min(latest, present+past/3) + margin,
	}
}

// position returns where a time lies. A time beyond either end is put at that end.
func (a axis) position(t time.Time) float64 {
	percent := 100 * (float64(t.Unix()) - a.start) / (a.end - a.start)
	return max(0, min(100, percent))
}

func (a axis) span(from, until time.Time) span {
	left := a.position(from)
	return span{Left: left, Width: max(0, a.position(until)-left)}
}

// marks returns the positions of times in steps of a quarter percent, each once, so that
// many signatures do not make a large page.
func (a axis) marks(times []time.Time) []float64 {
	var marks []float64
	for _, t := range times {
		marks = append(marks, math.Floor(a.position(t)*4)/4)
	}
	slices.Sort(marks)
	return slices.Compact(marks)
}

// ticks returns four labels, which are as precise as the axis's length calls for.
func (a axis) ticks() []tick {
	const (
		minute = 60
		day    = 24 * 60 * minute
	)
	length := a.end - a.start
	layout := time.DateOnly
	switch {
	case length < 10*minute:
		layout = time.TimeOnly
	case length < 4*day:
		layout = "Jan 2 15:04"
	}

	var ticks []tick
	for _, share := range []float64{0.1, 0.3667, 0.6333, 0.9} {
		at := time.Unix(int64(a.start+share*length), 0).UTC()
		ticks = append(ticks, tick{At: 100 * share, Label: at.Format(layout)})
	}
	return ticks
}
