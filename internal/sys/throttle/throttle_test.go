package throttle

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// These tests run on synctest's clock, so they take no real time.

const limit = 30 * time.Second

// A quota takes so many calls in each window, and refuses the rest.
type quota struct {
	calls  int
	window time.Duration

	mu      sync.Mutex
	ends    time.Time
	used    int
	refused int
}

func (q *quota) try(context.Context) Reply {
	time.Sleep(5 * time.Millisecond)
	q.mu.Lock()
	defer q.mu.Unlock()
	if now := time.Now(); !now.Before(q.ends) {
		q.ends = now.Truncate(q.window).Add(q.window)
		q.used = 0
	}
	if q.used == q.calls {
		q.refused++
		return Reply{Throttled: true}
	}
	q.used++
	return Reply{}
}

func inParallel(f func()) {
	var wg sync.WaitGroup
	for range 16 {
		wg.Go(f)
	}
	wg.Wait()
}

func TestParallelCallsGetThroughAQuota(t *testing.T) {
	for _, q := range []*quota{
		{calls: 200, window: time.Second},
		{calls: 20, window: time.Second},
		{calls: 1, window: 10 * time.Millisecond},
		{calls: 1, window: 5 * time.Second}, // the queue is longer than the time limit
	} {
		synctest.Test(t, func(t *testing.T) {
			const each = 100
			var l Limiter
			var notices atomic.Int32
			l.Notify(func() { notices.Add(1) })
			start := time.Now()
			inParallel(func() {
				for range each {
					if err := l.Do(t.Context(), "service", limit, q.try); err != nil {
						t.Error(err)
						return
					}
				}
			})
			took := time.Since(start)
			best := 16 * each * q.window / time.Duration(q.calls)
			t.Logf("%d in %s: took %s, at best %s, with %d refusals", q.calls, q.window, took, best, q.refused)
			if took > 2*best || notices.Load() != 1 {
				t.Errorf("want at most twice the best time, and one notice; got %d", notices.Load())
			}
		})
	}
}

func TestAServiceThatNeverLetsUpEndsEveryCallInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l Limiter
		closed := &quota{window: time.Second}
		start := time.Now()
		inParallel(func() {
			if err := l.Do(t.Context(), "service", limit, closed.try); !errors.Is(err, ErrLimited) {
				t.Errorf("got %v", err)
			}
		})
		if took := time.Since(start); took > limit || closed.refused > 60 {
			t.Errorf("it took %s and %d requests", took, closed.refused)
		}
		if err := l.Do(t.Context(), "another", 1, func(context.Context) Reply { return Reply{} }); err != nil {
			t.Errorf("another service was held up: %v", err)
		}
	})
}

func TestRetryAfterHoldsEveryCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l Limiter
		start := time.Now()
		date := start.Add(time.Minute).UTC().Format(http.TimeFormat)
		if got := RetryAfter(http.Header{"Retry-After": {date}}); got != time.Minute {
			t.Errorf("a date gave %s", got)
		}
		if got := RetryAfter(http.Header{"Retry-After": {"31536000"}}); got != 5*time.Minute {
			t.Errorf("a year gave %s", got)
		}
		err := l.Do(t.Context(), "service", limit, func(context.Context) Reply {
			return Reply{Throttled: true, RetryAfter: RetryAfter(http.Header{"Retry-After": {"60"}})}
		})
		if !errors.Is(err, ErrLimited) || time.Since(start) != 0 {
			t.Errorf("a wait beyond the limit gave %v after %s", err, time.Since(start))
		}

		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		if err := l.Do(cancelled, "service", time.Hour, nil); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled call gave %v", err)
		}
		err = l.Do(t.Context(), "service", time.Hour, func(context.Context) Reply { return Reply{} })
		if err != nil || time.Since(start) != time.Minute {
			t.Errorf("the next call gave %v after %s", err, time.Since(start))
		}
	})
}
