package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
)

// A server hands out transactions. It keeps one connection between them, and
// dials more while that one is in use.
type server struct {
	config  *pgconn.Config
	name    string // the URL, redacted
	timeout time.Duration

	mu     sync.Mutex
	idle   *pgconn.PgConn
	closed bool
}

// newServer reads url, and also returns the chain that it names, if any.
func newServer(url string) (*server, string, error) {
	u, err := splitURL(url)
	if err != nil {
		return nil, "", err
	}
	chain, err := u.takeChain()
	if err != nil {
		return nil, "", err
	}
	timeout, err := u.takeTimeout()
	if err != nil {
		return nil, "", err
	}
	name := Redact(url)
	config, refusal := driverConfig(u, timeout)
	if refusal != nil {
		return nil, "", refusal.At(name, 0)
	}
	return &server{config: config, name: name, timeout: timeout}, chain, nil
}

// driverConfig has the driver read a URL that no longer has our own parameters.
func driverConfig(u connURL, timeout time.Duration) (*pgconn.Config, *fault.Error) {
	config, err := pgconn.ParseConfig(u.String())
	if err != nil {
		if parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			parseErr.ConnString = "" // it may hold a password
		}
		return nil, badURL("%s", strings.TrimPrefix(err.Error(), "cannot parse ``: "))
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "keyturn"
	}
	config.MaxProtocolMessageBodyLen = maxEntrySize + 1<<10
	if config.ConnectTimeout == 0 {
		// A host that is silent must leave time for the others in the list.
		config.ConnectTimeout = timeout / time.Duration(countHosts(config))
	}
	return config, nil
}

// countHosts counts a host once, though the driver may list it with and without TLS.
func countHosts(config *pgconn.Config) int {
	hosts := map[string]bool{fmt.Sprint(config.Host, " ", config.Port): true}
	for _, fallback := range config.Fallbacks {
		hosts[fmt.Sprint(fallback.Host, " ", fallback.Port)] = true
	}
	return len(hosts)
}

func (s *server) dial(ctx context.Context) (*pgconn.PgConn, error) {
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	conn, err := pgconn.ConnectConfig(limited, s.config)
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

// hangUp closes conn, which may be nil. The server rolls back what is open.
func (s *server) hangUp(conn *pgconn.PgConn) {
	if conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), s.timeout)
	defer cancel()
	_ = conn.Close(ctx) // the socket is closed even if the goodbye cannot be sent
}
