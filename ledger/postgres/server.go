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
	s := &server{name: Redact(url)}
	if s.timeout, err = u.takeTimeout(); err != nil {
		return nil, "", err
	}
	if s.config, err = pgconn.ParseConfig(u.String()); err != nil {
		if parse, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			parse.ConnString = ""
		}
		return nil, "", badURL("%s", strings.TrimPrefix(err.Error(), "cannot parse ``: ")).At(s.name, 0)
	}
	s.config.RuntimeParams["client_encoding"] = "UTF8"
	if s.config.RuntimeParams["application_name"] == "" {
		s.config.RuntimeParams["application_name"] = "keyturn"
	}
	s.config.MaxProtocolMessageBodyLen = maxEntrySize + 1<<10
	if s.config.ConnectTimeout == 0 {
		// A host that is silent must leave time for the others in the list.
		hosts := map[string]bool{fmt.Sprint(s.config.Host, " ", s.config.Port): true}
		for _, f := range s.config.Fallbacks {
			hosts[fmt.Sprint(f.Host, " ", f.Port)] = true
		}
		s.config.ConnectTimeout = s.timeout / time.Duration(len(hosts))
	}
	return s, chain, nil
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
	s.mu.Lock()
	conn, closed := s.idle, s.closed
	s.idle = nil
	s.mu.Unlock()
	if closed {
		return nil, fault.New(fault.Usage, "closed", "the ledger has been closed").At(s.name, 0)
	}
	for {
		reused := conn != nil
		var err error
		if !reused {
			if conn, err = s.dial(ctx); err != nil {
				return nil, err
			}
		}
		t := &tx{s, conn}
		if err = t.exec(ctx, script); err == nil {
			return t, nil
		}
		// A kept connection may date from before a restart or a failover.
		s.hangUp(conn)
		if !reused || fault.From(err, fault.Network, "").Code == "chain-busy" {
			return nil, err
		}
		conn = nil
	}
}

// keep takes back a connection that is in no transaction.
func (s *server) keep(conn *pgconn.PgConn) {
	s.mu.Lock()
	if s.idle == nil && !s.closed {
		s.idle, conn = conn, nil
	}
	s.mu.Unlock()
	s.hangUp(conn)
}

func (s *server) close() {
	s.mu.Lock()
	conn := s.idle
	s.idle, s.closed = nil, true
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
