package httpx

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	// grace is how long a connection has to show a signature before it may lose its
	// place to a newer one.
	grace = 500 * time.Millisecond

	// admitRetry is how often a waiting connection looks for a place.
	admitRetry = 10 * time.Millisecond
)

// A trustLevel is how much the request on a connection has proved.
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

	mu      sync.Mutex
	clients map[*client]struct{}
	closed  bool
}

// A client is a connection that a gate has let in. The gate's mutex guards its fields.
type client struct {
	net.Conn
	gate *gate

	level      trustLevel
	graceStart time.Time // when it connected, or its last verified request ended
	lastActive time.Time // graceStart, or when a part of a body last arrived
}

func newGate(l net.Listener, limit int, writePause time.Duration) *gate {
	return &gate{Listener: l, limit: limit, writePause: writePause, clients: map[*client]struct{}{}}
}

// Accept returns the next connection once there is a place for it.
func (g *gate) Accept() (net.Conn, error) {
	conn, err := g.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &client{Conn: pauseLimitedConn{Conn: conn, pause: g.writePause}, gate: g}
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
		delete(g.clients, victim)
		_ = victim.Conn.Close() // Its own goroutine sees the failure, and ends.
	}
	c.graceStart = now
	c.lastActive = now
	g.clients[c] = struct{}{}
	return true
}

// chooseToClose returns the connection to close, or nil if all must stay for now.
// It takes from the more numerous of the unknown and the introduced, so that a
// flood of either kind does not push out the other.
func (g *gate) chooseToClose(now time.Time) *client {
	var counts [verified + 1]int
	var longestIdle [verified + 1]*client
	for c := range g.clients {
		counts[c.level]++
		if now.Sub(c.graceStart) < grace {
			continue
		}
		if other := longestIdle[c.level]; other == nil || c.lastActive.Before(other.lastActive) {
			longestIdle[c.level] = c
		}
	}
	if counts[introduced] > counts[unknown] {
		return longestIdle[introduced]
	}
	return longestIdle[unknown]
}

func (c *client) Close() error {
	c.gate.mu.Lock()
	delete(c.gate.clients, c)
	c.gate.mu.Unlock()
	return c.Conn.Close()
}

// setLevel does nothing for a nil client, which is one of another server.
func (c *client) setLevel(level trustLevel) {
	if c == nil {
		return
	}
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	// Only the end of a verified request earns a connection a new period of grace.
	if c.level == verified {
		c.graceStart = time.Now()
		c.lastActive = c.graceStart
	}
	c.level = level
}

// MarkIntroduced tells a [Server] that a request has good credentials. Its
// connection then outlasts a flood of those that have none.
func MarkIntroduced(r *http.Request) { clientOf(r).setLevel(introduced) }

// MarkVerified tells a [Server] that a request's signature is valid. Its connection
// then keeps its place until the answer has been sent.
func MarkVerified(r *http.Request) { clientOf(r).setLevel(verified) }

type clientKey struct{}

func clientOf(r *http.Request) *client {
	c, _ := r.Context().Value(clientKey{}).(*client)
	return c
}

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
	if state == http.StateIdle {
		asClient(conn).setLevel(unknown)
	}
}

// An arrivingBody is a request's body that may take any time, but not pause for long.
type arrivingBody struct {
	io.ReadCloser
	client *client
	pause  time.Duration
	ended  bool
}

func (b *arrivingBody) Read(p []byte) (int, error) {
	// Once the body has ended, a deadline would cancel the request.
	if b.ended {
		return b.ReadCloser.Read(p)
	}
	now := time.Now()
	b.client.gate.mu.Lock()
	b.client.lastActive = now
	b.client.gate.mu.Unlock()
	if err := b.client.SetReadDeadline(now.Add(b.pause)); err != nil {
		return 0, err
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = err != nil
	return n, err
}
