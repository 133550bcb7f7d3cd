package httpx

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"
)

const (
	// grace is how long a connection has to show a signature before it may lose its
	// place to a newer one.
	grace = 500 * time.Millisecond

	// admitRetry is how often a waiting connection looks for a place.
	admitRetry = 10 * time.Millisecond

	// A source may hold one place in this many with connections that have proved nothing.
	sourceShare = 8
)

// A trustLevel is how much a request has proved.
type trustLevel int

const (
	unknown    trustLevel = iota // nothing, or there is no request
	introduced                   // good credentials, which anyone could have made or copied
	verified                     // a valid signature
)

// A gate is a listener that limits its open connections. At the limit it makes room
// by closing one that carries no verified request.
type gate struct {
	net.Listener
	limit      int
	writePause time.Duration
	sourceOf   func(peer netip.Addr) netip.Prefix // may be nil
	stats      *Stats

	mu           sync.Mutex
	clients      map[*client]struct{}
	extraStreams int // requests beyond the first of each connection
	closed       bool
}

// A client is a connection that a gate has let in. The gate's mutex guards its fields.
type client struct {
	net.Conn
	gate   *gate
	source netip.Prefix // zero if it is not known, or stands for many clients

	requests   []*place  // oldest first; HTTP/1 has at most one
	graceStart time.Time // when it connected, or its last verified request ended
	lastActive time.Time // graceStart, or when a part of a body last arrived
}

// Accept returns the next connection once there is a place for it.
func (g *gate) Accept() (net.Conn, error) {
	conn, err := g.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &client{Conn: pauseLimitedConn{Conn: conn, pause: g.writePause}, gate: g}
	if g.sourceOf != nil {
		c.source = g.sourceOf(ParseAddress(conn.RemoteAddr().String()))
	}
	for !g.admit(c) {
		time.Sleep(admitRetry)
	}
	return c, nil
}

func (g *gate) Close() error {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	return g.Listener.Close()
}

// admit gives c a place, and reports false if none can be had yet.
func (g *gate) admit(c *client) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	// A closed gate admits everyone, since a closing server must not wait for Accept.
	if len(g.clients) >= g.limit && !g.closed {
		victim := g.chooseToClose(now)
		if victim == nil {
			return false
		}
		g.evict(victim)
	}
	c.graceStart = now
	c.lastActive = now
	g.clients[c] = struct{}{}
	g.stats.Connections.Store(int64(len(g.clients)))
	return true
}

// chooseToClose returns the connection to close, or nil if all must stay for now.
// It takes from the more numerous of the unknown and the introduced, so that a
// flood of either kind does not push out the other.
func (g *gate) chooseToClose(now time.Time) *client {
	if c := g.chooseFromCrowd(); c != nil {
		return c
	}
	var counts [verified + 1]int
	var longestIdle [verified + 1]*client
	for c := range g.clients {
		level := c.level()
		counts[level]++
		if now.Sub(c.graceStart) < grace {
			continue
		}
		if other := longestIdle[level]; other == nil || c.lastActive.Before(other.lastActive) {
			longestIdle[level] = c
		}
	}
	if counts[introduced] > counts[unknown] {
		return longestIdle[introduced]
	}
	return longestIdle[unknown]
}

// chooseFromCrowd returns a connection of the source that has the most without a verified
// request, if that is more than its share. It gets no grace, so that one source cannot keep
// every place filled with new connections.
func (g *gate) chooseFromCrowd() *client {
	counts := map[netip.Prefix]int{}
	var largest netip.Prefix
	for c := range g.clients {
		if !c.source.IsValid() || c.level() == verified {
			continue
		}
		counts[c.source]++
		if counts[c.source] > counts[largest] {
			largest = c.source
		}
	}
	if counts[largest] <= max(1, g.limit/sourceShare) {
		return nil
	}
	var longestIdle *client
	for c := range g.clients {
		if c.source != largest || c.level() == verified {
			continue
		}
		if longestIdle == nil || c.lastActive.Before(longestIdle.lastActive) {
			longestIdle = c
		}
	}
	return longestIdle
}

// evict closes a connection to make room. The caller holds the mutex.
func (g *gate) evict(c *client) {
	g.remove(c)
	g.stats.Evicted.Add(1)
	_ = c.Conn.Close() // Its own goroutine sees the failure, and ends.
}

// remove gives up a connection's place, and those of its requests. The caller holds the mutex.
func (g *gate) remove(c *client) {
	for len(c.requests) > 0 {
		c.requests[0].release()
	}
	delete(g.clients, c)
	g.stats.Connections.Store(int64(len(g.clients)))
}

func (c *client) Close() error {
	c.gate.mu.Lock()
	c.gate.remove(c)
	c.gate.mu.Unlock()
	return c.Conn.Close()
}

func (c *client) noteActivity() {
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	c.lastActive = time.Now()
}

// level returns the most that any request on the connection has proved.
func (c *client) level() trustLevel {
	level := unknown
	for _, p := range c.requests {
		level = max(level, p.level)
	}
	return level
}

type clientKey struct{}

func asClient(conn net.Conn) *client {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	c, _ := conn.(*client)
	return c
}

// withClient is an [http.Server.ConnContext] that lets a request find its client.
func withClient(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, clientKey{}, asClient(conn))
}

// noteIdleClient is an [http.Server.ConnState]. Between requests, a connection has proved nothing.
func noteIdleClient(conn net.Conn, state http.ConnState) {
	c := asClient(conn)
	if state != http.StateIdle || c == nil {
		return
	}
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	// A stream of HTTP/2 keeps its place until its handler has returned.
	if len(c.requests) == 1 && c.requests[0].stream == nil {
		c.requests[0].release()
	}
}
