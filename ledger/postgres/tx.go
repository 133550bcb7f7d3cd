package postgres

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
)

// Every setting is local to its transaction, so none depends on the server's
// defaults or outlives its use on a shared connection.
const (
	// The client keeps the time, as only it can tell a slow scan from a stuck one.
	// Sorting would keep a long chain's first row waiting for its last. With row
	// security off, a policy that would hide entries is an error instead.
	commonSettings = `
		SET LOCAL statement_timeout = 0;
		SET LOCAL idle_in_transaction_session_timeout = 0;
		SET LOCAL enable_sort = off;
		SET LOCAL row_security = off;
		SET LOCAL search_path = pg_catalog;`

	beginRead = `BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;` + commonSettings

	// READ COMMITTED lets a writer see what was added while it waited for the lock.
	// The keepalives free that lock when its holder's machine is gone. A warning is
	// the only sign that a commit has not reached the standbys.
	beginWrite = `BEGIN ISOLATION LEVEL READ COMMITTED, READ WRITE;` + commonSettings + `
		SET LOCAL client_min_messages = warning;
		SET LOCAL tcp_keepalives_idle = 10;
		SET LOCAL tcp_keepalives_interval = 5;
		SET LOCAL tcp_keepalives_count = 3;
		SET LOCAL tcp_user_timeout = 25000;
		SELECT set_config('synchronous_commit', 'on', true)
			WHERE current_setting('synchronous_commit') <> 'remote_apply';`
)

// A tx is a transaction, whose statements all have a time limit.
type tx struct {
	server *server
	conn   *pgconn.PgConn
}

// exec runs statements that have no parameters.
func (t *tx) exec(ctx context.Context, script string) error {
	limited, cancel := context.WithTimeout(ctx, t.server.timeout)
	defer cancel()
	if err := t.conn.Exec(limited, script).Close(); err != nil {
		return t.server.explain(ctx, err)
	}
	return nil
}

// query runs one statement and hands its rows, of width columns, to each, whose
// error it returns as it is. Arguments and columns are in binary form, and a NULL
// is nil. The time limit applies to the wait for a row, not to the time each takes.
func (t *tx) query(ctx context.Context, sql string, args [][]byte, width int, each func([][]byte) error) error {
	limited, cancel := context.WithCancel(ctx)
	defer cancel()
	timer := time.AfterFunc(t.server.timeout, cancel)
	defer timer.Stop()

	inBinary := []int16{1}
	rows := t.conn.ExecParams(limited, sql, args, nil, inBinary, inBinary)
	for limited.Err() == nil && rows.NextRow() {
		timer.Stop()
		if len(rows.Values()) != width {
			return t.server.damaged("a row has the wrong number of columns")
		}
		if err := each(rows.Values()); err != nil {
			return err // the connection stays busy, so end drops it with the rows unread
		}
		timer.Reset(t.server.timeout)
	}
	if err := limited.Err(); err != nil {
		return t.server.explain(ctx, err)
	}
	if _, err := rows.Close(); err != nil {
		return t.server.explain(ctx, err)
	}
	return nil
}

// queryInteger runs a statement that gives one bigint, or no row.
func (t *tx) queryInteger(ctx context.Context, sql string) (n int64, found bool, err error) {
	err = t.query(ctx, sql, nil, 1, func(columns [][]byte) error {
		found = true
		var err error
		n, err = t.integer(columns[0])
		return err
	})
	return n, found, err
}

// end rolls back unless the transaction is over, and gives up the connection.
// A second call does nothing.
func (t *tx) end() {
	if t.conn == nil {
		return
	}
	defer func() { t.conn = nil }()
	const idle = 'I'
	reusable := !t.conn.IsClosed() && !t.conn.IsBusy()
	if reusable && t.conn.TxStatus() != idle {
		reusable = t.exec(context.Background(), "ROLLBACK") == nil
	}
	if reusable {
		t.server.keep(t.conn)
	} else {
		t.server.hangUp(t.conn)
	}
}

func (s *server) damaged(format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-schema", "the schema keyturn is not as keyturn made it: "+format, args...).
		At(s.name, 0).WithHint("restore it from a backup, or use another database")
}

func bigint(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// integer reads a bigint column.
func (t *tx) integer(column []byte) (int64, error) {
	if len(column) != 8 {
		return 0, t.server.damaged("a number is missing")
	}
	return int64(binary.BigEndian.Uint64(column)), nil
}

// byteaArray encodes values as a bytea[].
func byteaArray(values [][]byte) []byte {
	const (
		dimensions = 1
		hasNulls   = 0
		byteaOID   = 17
		firstIndex = 1
	)
	header := []uint32{dimensions, hasNulls, byteaOID, uint32(len(values)), firstIndex}
	size := 4 * len(header)
	for _, v := range values {
		size += 4 + len(v)
	}
	b := make([]byte, 0, size)
	for _, n := range header {
		b = binary.BigEndian.AppendUint32(b, n)
	}
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, uint32(len(v)))
		b = append(b, v...)
	}
	return b
}
