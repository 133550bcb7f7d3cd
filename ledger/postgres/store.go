// Package postgres keeps ledgers in PostgreSQL: any number of named chains in
// one database, each safe for several writers on several machines.
//
// A chain's address is a PostgreSQL connection URL with two more parameters:
//
//	postgres://USER@HOST/DATABASE?chain=NAME&timeout=30s
//
// The name may be the URL's fragment instead. The timeout, 30s by default,
// limits connecting, each statement, the wait for another writer, and the wait
// for each row of a scan. What the URL leaves out comes from the PG environment
// variables, the service file and the password file, as it does for psql. A
// parameter that asks for a protection which this package cannot give is refused.
// [Open] also takes psql's other form of address: see [IsKeywordString].
//
// The server may be behind PgBouncer in transaction mode. With synchronous
// replication, nothing is acknowledged until a standby has it.
//
// Entries are kept byte for byte in the schema keyturn, which the first write
// creates. Reading creates nothing. A server that is down or silent is a
// [fault.Network], and the same Store works again once it is back. No error
// holds a password.
package postgres

import (
	"context"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

// A Store is one chain in a database. It is safe for concurrent use.
type Store struct {
	server  *server
	chain   string
	writing chan struct{} // full during Extend, so that waiting writers hold no connection
}

var _ ledger.Store = (*Store)(nil)

// Open connects to the database. The chain need not exist yet, but url must name
// one: if it does not, the error's code is "no-chain-name", and nothing is dialled.
func Open(ctx context.Context, url string) (*Store, error) {
	srv, chain, err := newServer(url)
	if err != nil {
		return nil, err
	}
	if chain == "" {
		return nil, fault.New(fault.Usage, "no-chain-name", "the URL names no chain: the form is %s", urlForm).
			At(srv.name, 0).WithHint("add the parameter chain=NAME, or end the URL with #NAME")
	}
	conn, err := srv.dial(ctx)
	if err != nil {
		return nil, err
	}
	srv.keep(conn)
	return &Store{server: srv, chain: chain, writing: make(chan struct{}, 1)}, nil
}

// Name returns what errors call the chain: its URL, redacted.
func (s *Store) Name() string { return s.server.name }

// Close ends the store's connections, each as soon as the call that uses it
// returns. Later calls fail.
func (s *Store) Close() error {
	s.server.close()
	return nil
}
