package redis

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
)

// A dialer makes a client's connections, and can close them all. The client itself keeps
// a connection to a server that has become a replica, although the server's name may by
// now lead to the new primary.
type dialer struct {
	open sync.Map // the keys are of type *connection
}

// A dialError says that no connection was made, so nothing was sent.
type dialError struct{ error }

func (e dialError) Unwrap() error { return e.error }

func (d *dialer) dial(ctx context.Context, address string, tcp *net.Dialer, config *tls.Config) (net.Conn, error) {
	dial := tcp.DialContext
	if config != nil {
		dial = (&tls.Dialer{NetDialer: tcp, Config: config}).DialContext
	}
	conn, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, dialError{err}
	}
	tracked := &connection{Conn: conn, dialer: d}
	d.open.Store(tracked, nil)
	return tracked, nil
}

// closeAll closes the open connections. The client makes new ones when it needs them.
func (d *dialer) closeAll() {
	for conn := range d.open.Range {
		_ = conn.(*connection).Close() // The client may have closed it first.
	}
}

type connection struct {
	net.Conn
	dialer *dialer
}

func (c *connection) Close() error {
	c.dialer.open.Delete(c)
	return c.Conn.Close()
}
