// Package throttle gets parallel calls through a service's rate limit.
//
// Callers that each back off alone keep using up the quota for one another, until
// one of them runs out of tries. Here a refusal pauses all the calls to a service,
// and spaces them out afterwards. The spacing shrinks again as calls get through.
package throttle

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/keyturn/keyturn/internal/sys/wait"
)

// ErrLimited means that the service would not take a call within the time limit.
var ErrLimited = errors.New("the service is limiting requests")

// A Reply says whether the service refused one try because of its rate limit.
type Reply struct {
	Throttled  bool
	RetryAfter time.Duration // how long it asked callers to stay away, if it did
	TimedOut   bool          // the time limit came before an answer
}

// RetryAfter reads the header of that name, which holds seconds or a date. It
// returns 0 if there is none. It returns at most five minutes, so that one bad answer
// cannot keep a server that runs for months from its keys.
func RetryAfter(header http.Header) time.Duration {
	const longest = 5 * time.Minute
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return min(time.Duration(seconds)*time.Second, longest)
	}
	date, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	return min(max(0, time.Until(date)), longest)
}

// A Limiter paces the calls of one backend. Its zero value is ready, and it delays
// nothing until a service has refused a call.
type Limiter struct {
	mu     sync.Mutex
	gates  map[string]*gate
	notify func() // nil once it has been called
}

// Notify has f called once, when a call is first throttled.
func (l *Limiter) Notify(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.notify = f
}

// Do calls try until it is not throttled. Calls that name the same service are
// slowed together. The context that try gets ends at the time limit.
//
// The limit counts from the start of the call or, if that is later, from when another
// call last got through ahead of it. So a queue that moves is no fault, however slow
// it is. Do returns nil once a try was not throttled, whatever else became of it,
// [ErrLimited] if none could be made in time, or the error of a ctx that was cancelled.
func (l *Limiter) Do(ctx context.Context, service string, limit time.Duration, try func(context.Context) Reply) error {
	c := &call{gate: l.gateOf(service), started: time.Now(), limit: limit}
	defer c.leaveTurn()
	for refused := false; ; refused = true {
		if err := c.waitToSend(ctx); err != nil {
			return err
		}
		// A call that has been refused keeps the turn until it is through. Otherwise
		// it could lose to the others every time.
		if !refused {
			c.leaveTurn()
		}
		reply := c.send(ctx, try)
		if reply.TimedOut && c.gate.isRefusing() { // waiting used up its time
			return ErrLimited
		}
		if !reply.Throttled {
			return nil
		}
		l.notifyOnce()
	}
}

func (l *Limiter) gateOf(service string) *gate {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.gates == nil {
		l.gates = map[string]*gate{}
	}
	if l.gates[service] == nil {
		l.gates[service] = &gate{turn: make(chan struct{}, 1)}
	}
	return l.gates[service]
}

func (l *Limiter) notifyOnce() {
	l.mu.Lock()
	notify := l.notify
	l.notify = nil
	l.mu.Unlock()
	if notify != nil {
		notify()
	}
}

// A call is the state of one [Limiter.Do].
type call struct {
	gate    *gate
	started time.Time
	limit   time.Duration
	hasTurn bool
}

func (c *call) deadline() time.Time {
	return later(c.started, c.gate.lastProgress()).Add(c.limit)
}

// waitToSend takes the turn, and waits until the gate opens.
func (c *call) waitToSend(ctx context.Context) error {
	if !c.gate.hasRefused() {
		return nil
	}
	if err := c.takeTurn(ctx); err != nil {
		return err
	}
	for {
		pause := c.gate.enter()
		if pause <= 0 {
			return nil
		}
		if pause >= time.Until(c.deadline()) {
			return ErrLimited
		}
		if !wait.For(ctx, pause) {
			return whyEnded(ctx)
		}
	}
}

func (c *call) takeTurn(ctx context.Context) error {
	for {
		left := time.Until(c.deadline())
		if left <= 0 {
			return ErrLimited
		}
		if c.hasTurn {
			return nil
		}
		select {
		case c.gate.turn <- struct{}{}:
			c.hasTurn = true
		case <-time.After(left): // the deadline may have moved meanwhile
		case <-ctx.Done():
			return whyEnded(ctx)
		}
	}
}

func (c *call) leaveTurn() {
	if c.hasTurn {
		c.hasTurn = false
		<-c.gate.turn
	}
}

// send makes one try, and tells the gate how it went.
func (c *call) send(ctx context.Context, try func(context.Context) Reply) Reply {
	ctx, cancel := context.WithDeadline(ctx, c.deadline())
	defer cancel()
	sent := time.Now()
	reply := try(ctx)
	switch {
	case reply.Throttled:
		c.gate.slowDown(sent, reply.RetryAfter)
	case !reply.TimedOut:
		c.gate.speedUp(sent)
	}
	return reply
}

// whyEnded blames the rate limit if the caller's own deadline passed in the queue.
func whyEnded(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return ErrLimited
	}
	return ctx.Err()
}
