package httpx

import (
	"context"
	"net/http"
	"slices"
	"time"
)

// A place is what a request holds in a gate. A connection's first request always has one.
// The further streams of HTTP/2 share as many places again as there are for connections,
// so that they cannot multiply what a server holds. The gate's mutex guards its fields.
type place struct {
	client *client
	stream *stream // nil for HTTP/1
	level  trustLevel
	since  time.Time // when a stream began
}

// takeOnlyPlace returns the place of an HTTP/1 request. It is held until the connection is idle.
func (c *client) takeOnlyPlace() *place {
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	p := &place{client: c}
	c.requests = append(c.requests[:0], p)
	return p
}

// takeStreamPlace returns a place for a stream, or nil if verified requests hold them all.
func (c *client) takeStreamPlace(s *stream) *place {
	g := c.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	isFull := len(c.requests) > 0 && g.extraStreams >= g.limit
	if isFull && !g.evictStream() {
		return nil
	}
	if _, isOpen := g.clients[c]; !isOpen {
		return nil
	}
	if len(c.requests) > 0 {
		g.extraStreams++
	}
	p := &place{client: c, stream: s, since: time.Now()}
	c.requests = append(c.requests, p)
	return p
}

// evictStream makes room at the cost of the connection that has the most unverified streams.
// Those that have had their grace count first, since an honest burst is also unverified for a
// moment. It reports false if no connection has any to give up.
func (g *gate) evictStream() bool {
	victim := g.mostUnverified(grace)
	if victim == nil {
		victim = g.mostUnverified(0)
	}
	if victim == nil {
		return false
	}
	if victim.level() != verified {
		g.evict(victim)
		return true
	}
	oldest := victim.requests[slices.IndexFunc(victim.requests, (*place).isUnverified)]
	oldest.release()
	g.stats.Evicted.Add(1)
	go oldest.stream.reset() // It may wait for the connection, and the mutex is held here.
	return true
}

// mostUnverified returns the connection that has the most unverified streams of at least that
// age, among those with a stream to spare. It returns nil if none has any.
func (g *gate) mostUnverified(age time.Duration) *client {
	begunBy := time.Now().Add(-age)
	var found *client
	most := 0
	for c := range g.clients {
		if n := c.countUnverified(begunBy); len(c.requests) > 1 && n > most {
			found = c
			most = n
		}
	}
	return found
}

func (c *client) countUnverified(begunBy time.Time) int {
	n := 0
	for _, p := range c.requests {
		if p.isUnverified() && !p.since.After(begunBy) {
			n++
		}
	}
	return n
}

func (p *place) isUnverified() bool { return p.level != verified }

// release gives the place up, unless that has been done. The caller holds the mutex.
func (p *place) release() {
	c := p.client
	i := slices.Index(c.requests, p)
	if i < 0 {
		return
	}
	c.requests = slices.Delete(c.requests, i, i+1)
	if len(c.requests) > 0 {
		c.gate.extraStreams--
	}
	// Only the end of a verified request earns a connection a new period of grace.
	if p.level == verified {
		c.graceStart = time.Now()
		c.lastActive = c.graceStart
	}
}

// leave is release for a caller that does not hold the mutex.
func (p *place) leave() {
	p.client.gate.mu.Lock()
	defer p.client.gate.mu.Unlock()
	p.release()
}

type placeKey struct{}

// attach returns a copy of the request that knows its place.
func (p *place) attach(r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), placeKey{}, p))
}

// MarkIntroduced tells a [Server] that a request has good credentials. Its
// connection then outlasts a flood of those that have none.
func MarkIntroduced(r *http.Request) { setLevel(r, introduced) }

// MarkVerified tells a [Server] that a request's signature is valid. It then keeps
// its place, and its connection, until the answer has been sent.
func MarkVerified(r *http.Request) { setLevel(r, verified) }

// setLevel does nothing for a request of another server.
func setLevel(r *http.Request, level trustLevel) {
	p, ok := r.Context().Value(placeKey{}).(*place)
	if !ok {
		return
	}
	p.client.gate.mu.Lock()
	defer p.client.gate.mu.Unlock()
	p.level = level
}
