package postgres

import (
	"context"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
)

// A server hands out transactions. It keeps one connection between them, and
// dials more while that one is in use.
type server struct {
	hosts   hostList
	name    string // the URL, redacted
	timeout time.Duration

	mu     sync.Mutex
	idle   *pgconn.PgConn
	closed bool
}

// newServer reads url, and also returns the chain that it names, if any.
func newServer(url string) (*server, string, error) {
	isKeywordString := IsKeywordString(url)
	url = keywordsAsURL(url)
	u, err := splitURL(url)
	if err != nil {
		return nil, "", err
	}
	chain, err := u.takeChain()
	if err != nil {
		return nil, "", err
	}
	if isKeywordString && chain == "" {
		return nil, "", badURL("as a string of NAME=VALUE pairs, it must have chain=NAME").
			WithHint("add that pair, or write a URL: %s", urlForm)
	}
	timeout, err := u.takeTimeout()
	if err != nil {
		return nil, "", err
	}
	name := Redact(url)
	hosts, refusal := readHosts(u, timeout)
	if refusal != nil {
		return nil, "", refusal.At(name, 0)
	}
	return &server{hosts: hosts, name: name, timeout: timeout}, chain, nil
}

func (s *server) dial(ctx context.Context) (*pgconn.PgConn, error) {
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	conn, err := s.hosts.connect(limited)
	if err != nil {
		return nil, s.explain(ctx, err)
	}
	return conn, nil
}

// begin starts a transaction by running script. The caller must end it.
func (s *server) begin(ctx context.Context, script string) (*tx, error) {
	idle, err := s.takeIdle()
	if err != nil {
		return nil, err
	}
	if idle != nil {
		t, err := s.beginOn(ctx, idle, script)
		// A kept connection may date from before a restart or a failover, so after any
		// failure but a busy chain, a new one is tried.
		if err == nil || fault.From(err, fault.Network, "").Code == "chain-busy" {
			return t, err
		}
	}
	conn, err := s.dial(ctx)
	if err != nil {
		return nil, err
	}
	return s.beginOn(ctx, conn, script)
}

// beginOn starts a transaction on conn, or else closes it.
func (s *server) beginOn(ctx context.Context, conn *pgconn.PgConn, script string) (*tx, error) {
	t := &tx{server: s, conn: conn}
	if err := t.exec(ctx, script); err != nil {
		s.hangUp(conn)
		return nil, err
	}
	return t, nil
}

// takeIdle returns the kept connection, or nil if there is none.
func (s *server) takeIdle() (*pgconn.PgConn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, fault.New(fault.Usage, "closed", "the ledger has been closed").At(s.name, 0)
	}
	conn := s.idle
	s.idle = nil
	return conn, nil
}

// keep takes back a connection that is in no transaction.
func (s *server) keep(conn *pgconn.PgConn) {
	s.mu.Lock()
	wanted := s.idle == nil && !s.closed
	if wanted {
		s.idle = conn
	}
	s.mu.Unlock()
	if !wanted {
		s.hangUp(conn)
	}
}

func (s *server) close() {
	s.mu.Lock()
	conn := s.idle
	s.idle = nil
	s.closed = true
	s.mu.Unlock()
	s.hangUp(conn)
}

// hangUp is [closeConn] within the time limit.
func (s *server) hangUp(conn *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), s.timeout)
	defer cancel()
	closeConn(ctx, conn)
}
