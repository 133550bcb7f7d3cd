package wait_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyturn/keyturn/internal/sys/wait"
)

func TestWaitingUnderADeadlineOfOneMinute(t *testing.T) {
	tests := []struct {
		name     string
		wait     func(context.Context, time.Duration) bool
		pause    time.Duration
		want     bool
		wantTook time.Duration
	}{
		{"For, in time", wait.For, time.Second, true, time.Second},
		{"For, cut off", wait.For, time.Hour, false, time.Minute},
		{"IfItFits, in time", wait.IfItFits, time.Second, true, time.Second},
		{"IfItFits, with no time to spare", wait.IfItFits, time.Minute, false, 0},
	}
	for _, test := range tests {
		synctest.Test(t, func(t *testing.T) { // its clock is simulated
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			start := time.Now()
			got := test.wait(ctx, test.pause)
			if took := time.Since(start); got != test.want || took != test.wantTook {
				t.Errorf("%s: %v after %s, want %v after %s", test.name, got, took, test.want, test.wantTook)
			}
		})
	}
}

func TestAnythingFitsWithoutADeadline(t *testing.T) {
	if !wait.Fits(context.Background(), 1000*time.Hour) {
		t.Error("it does not fit")
	}
}
