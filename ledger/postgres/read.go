package postgres

import (
	"context"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

// maxEntrySize is the limit that package ledger sets.
const maxEntrySize = 2 << 20

const (
	// An entry over the limit arrives as NULL, unread.
	selectEntries = `
		SELECT position::bigint, CASE WHEN octet_length(entry) <= $2::bigint THEN entry END
		FROM keyturn.entries WHERE chain = $1::text `
	inOrder     = `AND position BETWEEN $3::bigint AND $4::bigint ORDER BY position`
	firstToLast = `ORDER BY position`
	lastOnly    = `ORDER BY position DESC LIMIT 1`

	// This steps through the index from name to name, where DISTINCT would read every entry.
	selectChains = `
		WITH RECURSIVE names(name) AS (
			SELECT min(chain) FROM keyturn.entries
			UNION ALL
			SELECT (SELECT min(chain) FROM keyturn.entries WHERE chain > name) FROM names WHERE name IS NOT NULL
		) SELECT name FROM names WHERE name IS NOT NULL`
)

// Scan implements [ledger.Source]. It reads the chain as it stood at one moment,
// and holds up no writer. A chain that does not exist is an error with the code
// "not-found".
func (s *Store) Scan(ctx context.Context, yield func(ledger.Record) error) error {
	return s.scan(ctx, firstToLast, yield)
}

// scan reads a chain that must exist, in the order that an SQL clause gives.
func (s *Store) scan(ctx context.Context, order string, yield func(ledger.Record) error) error {
	found := false
	err := s.server.read(ctx, func(t *tx) error {
		return s.entries(ctx, t, order, func(position int64, entry []byte) error {
			found = true
			return yield(ledger.Record{JSON: entry, Position: position})
		})
	})
	if err != nil {
		return err
	}
	if !found {
		return fault.New(fault.Malformed, "not-found", "the database has no chain named %q", s.chain).
			At(s.server.name, 0).WithHint("check the names of the chain and the database; the first append creates a chain; " +
			"for a table that Aevum keeps, see docs/aevum.md")
	}
	return nil
}

// Chains returns the names of all chains in url's database, in byte order,
// whether or not url names one. A database never written to has none.
func Chains(ctx context.Context, url string) ([]string, error) {
	srv, _, err := newServer(url)
	if err != nil {
		return nil, err
	}
	defer srv.close()
	var names []string
	err = srv.read(ctx, func(t *tx) error {
		return t.query(ctx, selectChains, nil, 1, func(columns [][]byte) error {
			names = append(names, string(columns[0]))
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	return names, nil
}

// read calls do in a snapshot of the database, unless the schema does not exist.
func (s *server) read(ctx context.Context, do func(*tx) error) error {
	t, err := s.begin(ctx, beginRead)
	if err != nil {
		return err
	}
	defer t.end()
	state, err := t.schema(ctx)
	if err != nil {
		return err
	}
	if state != schemaReady {
		return nil
	}
	return do(t)
}

// An entryFunc receives an entry, whose bytes are valid only during the call.
type entryFunc func(position int64, entry []byte) error

// between reads the entries whose positions are from first to last, in order.
func (s *Store) between(ctx context.Context, t *tx, first, last int64, each entryFunc) error {
	return s.entries(ctx, t, inOrder, each, bigint(first), bigint(last))
}

// entries reads the entries that an SQL clause selects. Its arguments count from $3.
func (s *Store) entries(ctx context.Context, t *tx, clause string, each entryFunc, args ...[]byte) error {
	args = append([][]byte{[]byte(s.chain), bigint(maxEntrySize)}, args...)
	return t.query(ctx, selectEntries+clause, args, 2, func(columns [][]byte) error {
		position, err := t.integer(columns[0])
		if err != nil {
			return err
		}
		if columns[1] == nil {
			return fault.New(fault.Malformed, "too-large",
				"the entry at position %d is over the limit of %d MiB", position, maxEntrySize>>20).
				At(s.server.name, 0)
		}
		return each(position, columns[1])
	})
}
