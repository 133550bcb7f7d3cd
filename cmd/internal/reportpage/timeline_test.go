package reportpage

import (
	"fmt"
	"testing"
	"time"

	"github.com/keyturn/keyturn/impact"
)

var now = time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)

func TestAFarDateLeavesThePastInSight(t *testing.T) {
	lifetime := impact.Lifetime{Key: "a", From: now.AddDate(-1, 0, 0), Until: now.AddDate(500, 0, 0)}
	got := newTimeline([]impact.Lifetime{lifetime, lifetime}, []time.Time{now.AddDate(900, 0, 0)}, nil, now)
	if len(got.Rows) != 1 || got.Rows[0].Over || got.Now < 70 || got.Marks[0] != 100 || got.Suspect != nil {
		t.Errorf("got %+v", got)
	}
}

func TestTheLeakedKeyIsNeverLeftOut(t *testing.T) {
	var lifetimes []impact.Lifetime
	for i := range maxRows + 5 {
		lifetimes = append(lifetimes, impact.Lifetime{Key: fmt.Sprint(i), From: now})
	}
	lifetimes = append(lifetimes, impact.Lifetime{Key: "leaked", From: now, Leaked: true})
	got := newTimeline(lifetimes, nil, &time.Time{}, now)
	if len(got.Rows) != maxRows || got.Omitted != 6 || got.Rows[0].Key != "leaked" {
		t.Errorf("%d rows and %d omitted, starting with %s", len(got.Rows), got.Omitted, got.Rows[0].Key)
	}
	if got.Suspect.Left != 0 || got.Suspect.Width != got.Now {
		t.Errorf("an unknown time of leak shades %+v, and the present is at %v", got.Suspect, got.Now)
	}
}
