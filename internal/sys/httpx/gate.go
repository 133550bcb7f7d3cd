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

// grace is how long a connection has to show a signature before it may lose its
// place to a newer one.
const grace = 500 * time.Millisecond

// A standing is how much the request on a connection has proved.
type standing int

const (
	unknown    standing = iota // nothing, or there is no request
	introduced                 // good credentials, which anyone could have made or copied
	verified                   // a valid signature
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

	standing standing
	since    time.Time // when it connected, or its last verified request ended
	moved    time.Time // since, or when a part of a body last arrived
}

func newGate(l net.Listener, limit int, writePause time.Duration) *gate {
	return &gate{Listener: l, limit: limit, writePause: writePause, clients: map[*client]struct{}{}}
}

func (g *gate) Accept() (net.Conn, error) {
	conn, err := g.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &client{Conn: patientConn{conn, g.writePause}, gate: g}
	for !g.admit(c) {
		time.Sleep(grace / 50)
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
	if len(g.clients) >= g.limit && !g.closed { // a closing server must not wait for Accept
		victim := g.leastDeserving(now)
		if victim == nil {
			return false
		}
		delete(g.clients, victim)
		_ = victim.Conn.Close() // its own goroutine sees the failure, and ends
	}
	c.since = now
	c.moved = now
	g.clients[c] = struct{}{}
	return true
}

// leastDeserving returns the connection to close, or nil if all must stay for now.
// It takes from the more numerous of the unknown and the introduced, so that a
// flood of either kind does not push out the other.
func (g *gate) leastDeserving(now time.Time) *client {
	var counts [verified + 1]int
	var stillest [verified + 1]*client
	for c := range g.clients {
		counts[c.standing]++
		if now.Sub(c.since) < grace {
			continue
		}
		if other := stillest[c.standing]; other == nil || c.moved.Before(other.moved) {
			stillest[c.standing] = c
		}
	}
	if counts[introduced] > counts[unknown] {
		return stillest[introduced]
	}
	return stillest[unknown]
}

func (c *client) Close() error {
	c.gate.mu.Lock()
	delete(c.gate.clients, c)
	c.gate.mu.Unlock()
	return c.Conn.Close()
}

// setStanding does nothing for a nil client, which is one of another server.
func (c *client) setStanding(s standing) {
	if c == nil {
		return
	}
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	if c.standing == verified { // no other request buys its connection more time
		c.since = time.Now()
		c.moved = c.since
	}
	c.standing = s
}

// MarkIntroduced tells a [Server] that a request has good credentials. Its
// connection then outlasts a flood of those that have none.
func MarkIntroduced(r *http.Request) { clientOf(r).setStanding(introduced) }

// MarkVerified tells a [Server] that a request's signature is valid. Its connection
// then keeps its place until the answer has been sent.
func MarkVerified(r *http.Request) { clientOf(r).setStanding(verified) }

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

func withClient(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, clientKey{}, asClient(conn))
}

func noteIdleClient(conn net.Conn, state http.ConnState) {
	if state == http.StateIdle {
		asClient(conn).setStanding(unknown)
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
	if b.ended { // a deadline would now cancel the request
		return b.ReadCloser.Read(p)
	}
	now := time.Now()
	b.client.gate.mu.Lock()
	b.client.moved = now
	b.client.gate.mu.Unlock()
	if err := b.client.SetReadDeadline(now.Add(b.pause)); err != nil {
		return 0, err
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = err != nil
	return n, err
}
