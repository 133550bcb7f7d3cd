package throttle

import (
	"sync"
	"time"
)

const (
	firstPause   = 25 * time.Millisecond
	longestPause = time.Second
	firstSpacing = 2 * time.Millisecond

	// Each call that gets through takes this part off the spacing.
	recoveryDivisor = 16
)

// A gate decides when the next request may go to one service.
type gate struct {
	turn chan struct{} // a mutex that a caller can stop waiting for; its holder sends next

	mu        sync.Mutex
	opens     time.Time     // no request is sent before this
	askedFor  time.Time     // nor before this, which the service named in Retry-After
	pause     time.Duration // between tries while the service refuses; 0 while it does not
	spacing   time.Duration // between requests while it accepts them
	refusedAt time.Time     // zero if the service has never refused
	passedAt  time.Time     // when a call last got through, since the first refusal
}

func (g *gate) hasRefused() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return !g.refusedAt.IsZero()
}

func (g *gate) isRefusing() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.pause > 0
}

func (g *gate) lastProgress() time.Time {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.passedAt
}

// enter returns how long the gate stays shut. If it is open, the caller may send one
// request, and the gate shuts behind it.
func (g *gate) enter() time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	if wait := later(g.opens, g.askedFor).Sub(now); wait > 0 {
		return wait
	}
	g.opens = now.Add(max(g.spacing, g.pause))
	return 0
}

// slowDown notes that a request was refused. Requests that were on their way together
// count as one refusal.
func (g *gate) slowDown(sent time.Time, retryAfter time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	if !sent.Before(g.refusedAt) {
		if g.pause == 0 {
			g.spacing = doubled(g.spacing, firstSpacing)
		}
		g.pause = doubled(g.pause, firstPause)
		g.refusedAt = now
	}
	g.opens = later(g.opens, now.Add(g.pause))
	g.askedFor = later(g.askedFor, now.Add(retryAfter))
}

// speedUp notes that a request got through.
func (g *gate) speedUp(sent time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.refusedAt.IsZero() {
		return
	}
	g.passedAt = time.Now()
	if sent.Before(g.refusedAt) { // it says nothing about the service since then
		return
	}
	g.pause = 0
	g.spacing -= g.spacing / recoveryDivisor
	g.opens = sent.Add(g.spacing)
}

func doubled(d, least time.Duration) time.Duration { return min(max(2*d, least), longestPause) }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
