package postgres

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/wait"
)

// With synchronous replication, PostgreSQL commits on the primary and then waits for a standby.
// If that wait is cut short, the rows stay on the primary, and COMMIT succeeds with a warning.
// So neither a successful COMMIT nor the sight of the rows shows that they will outlive a failover.
// Only a commit that ends without that warning does, and it vouches for all earlier commits too.

const (
	selectSynchronous = `SELECT (current_setting('synchronous_standby_names') <> '')::integer::bigint`

	// standbyWaitRoutine is the server's function that waits for standbys. Each of its
	// warnings bears this name, whatever the language of the text.
	standbyWaitRoutine = "SyncRepWaitForLSN"

	// warningKey is where a connection keeps its latest warning.
	warningKey = "warning"

	// commitGrace is how long a commit may go on waiting for a standby once its caller has given up.
	commitGrace = time.Second

	retryPause = 100 * time.Millisecond
)

// A commitState is what the answer to a COMMIT tells.
type commitState int

const (
	commitInDoubt     commitState = iota // a look at the chain may settle it
	commitDurable                        // the primary has it, and so have the standbys that it requires
	commitRolledBack                     // the server refused it
	commitUnconfirmed                    // the wait for a standby was given up
)

// noteWarning is the driver's handler of notices. No other warning replaces one about standbys.
func noteWarning(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.SeverityUnlocalized != "WARNING" && notice.Severity != "WARNING" {
		return
	}
	if warningOf(conn) == nil || notice.Routine == standbyWaitRoutine {
		conn.CustomData()[warningKey] = notice
	}
}

func warningOf(conn *pgconn.PgConn) *pgconn.Notice {
	warning, _ := conn.CustomData()[warningKey].(*pgconn.Notice)
	return warning
}

// commit ends the transaction. Unless the state is commitDurable, the error says why not.
func (t *writeTx) commit(ctx context.Context) (commitState, error) {
	limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), t.server.timeout)
	defer cancel()
	if t.synchronous {
		stop := context.AfterFunc(ctx, func() { time.AfterFunc(commitGrace, cancel) })
		defer stop()
	}
	delete(t.conn.CustomData(), warningKey)
	err := t.conn.Exec(limited, "COMMIT").Close()
	warning := warningOf(t.conn)
	switch {
	case err == nil && warning == nil:
		return commitDurable, nil
	case err == nil && warning.Routine == standbyWaitRoutine:
		return commitUnconfirmed, errors.New("the server's wait for it was cancelled")
	case err == nil:
		return commitInDoubt, errors.New("PostgreSQL warns: " + warning.Message)
	}
	cause := t.server.explain(ctx, err)
	switch {
	case t.synchronous && limited.Err() != nil:
		t.awaitCancellation()
		return commitUnconfirmed, cause
	case t.conn.IsClosed() || cause.Kind == fault.Network || warning != nil:
		return commitInDoubt, cause
	default:
		return commitRolledBack, cause
	}
}

// awaitCancellation gives the driver time to cancel a commit that we have stopped waiting for.
// If the process ended first, the server would hold the chain's lock until the standby is back.
func (t *writeTx) awaitCancellation() {
	select {
	case <-t.conn.CleanupDone():
	case <-time.After(commitGrace):
	}
}

// commitEntries commits the entries that follow position tail. It returns nil only if they are durable.
func (s *Store) commitEntries(ctx context.Context, t *writeTx, tail int64, entries [][]byte) error {
	state, cause := t.commit(ctx)
	switch state {
	case commitDurable, commitRolledBack:
		return cause
	case commitUnconfirmed:
		return s.unconfirmedError(tail, cause)
	default:
		t.end() // the look at the chain can use its connection
		return s.settle(ctx, tail, entries, cause, t.synchronous)
	}
}

// settle finds out whether a commit that is in doubt took place. It returns nil if the entries are durable.
func (s *Store) settle(ctx context.Context, tail int64, entries [][]byte, cause error, synchronous bool) error {
	ctx, cancel := context.WithTimeout(ctx, s.server.timeout)
	defer cancel()
	for {
		state := s.findEntries(ctx, tail, entries)
		switch state {
		case commitDurable:
			return nil
		case commitRolledBack:
			return fault.New(fault.Network, "commit-lost",
				"the connection broke during the commit, and nothing was added: %s", reasonOf(cause)).
				At(s.server.name, 0).WithHint("try again")
		case commitUnconfirmed:
			return s.unconfirmedError(tail, cause)
		case commitInDoubt:
		}
		if !wait.For(ctx, retryPause) {
			return s.inDoubtError(tail, cause, synchronous)
		}
	}
}

// findEntries looks for entries after position tail, and has the standbys confirm them. It takes
// the chain's lock to wait out the transaction in doubt. It compares bytes because a server that
// crashed can give that transaction's id to another. Any failure leaves the commit in doubt.
func (s *Store) findEntries(ctx context.Context, tail int64, entries [][]byte) commitState {
	t, err := s.lockChain(ctx)
	if err != nil {
		return commitInDoubt
	}
	defer t.end()
	if t.state != schemaReady {
		return commitRolledBack
	}
	matched := 0
	err = s.between(ctx, t.tx, tail+1, tail+int64(len(entries)), func(_ int64, entry []byte) error {
		if matched < len(entries) && bytes.Equal(entry, entries[matched]) {
			matched++
		}
		return nil
	})
	if err != nil {
		return commitInDoubt
	}
	if matched < len(entries) {
		return commitRolledBack
	}
	state, _ := s.awaitStandbys(ctx, t)
	if state == commitRolledBack {
		return commitInDoubt // that was the fate of the wait, not of the entries
	}
	return state
}

// confirmChain returns nil once the chain, which ends at position tail, is durable as it stands.
// Its last entries may be those of an append whose wait for a standby was given up.
func (s *Store) confirmChain(ctx context.Context, t *writeTx, tail int64) error {
	state, cause := s.awaitStandbys(ctx, t)
	if state == commitDurable || state == commitRolledBack {
		return cause
	}
	return fault.New(fault.Network, "outcome-unknown",
		"nothing was added, and no standby has confirmed the chain up to entry %d, "+
			"so a failover may still lose its last entries: %s", tail, reasonOf(cause)).
		At(s.server.name, 0).WithHint("bring the synchronous standby back, then run the same command again")
}

// awaitStandbys ends t with a commit that changes nothing, yet waits for the synchronous standbys.
// PostgreSQL waits only if a transaction has written, so this one adds a row and takes it back,
// which needs no right that an append does not.
func (s *Store) awaitStandbys(ctx context.Context, t *writeTx) (commitState, error) {
	if !t.synchronous {
		return commitDurable, nil
	}
	tail, last, err := s.lastEntry(ctx, t.tx)
	if err != nil {
		return commitRolledBack, err
	}
	if err := t.exec(ctx, "SAVEPOINT probe"); err != nil {
		return commitRolledBack, err
	}
	if err := s.insert(ctx, t.tx, tail, [][]byte{last}); err != nil {
		return commitRolledBack, err
	}
	if err := t.exec(ctx, "ROLLBACK TO SAVEPOINT probe"); err != nil {
		return commitRolledBack, err
	}
	return t.commit(ctx)
}

func (s *Store) unconfirmedError(tail int64, cause error) error {
	return fault.New(fault.Network, "outcome-unknown",
		"no standby confirmed the commit, so the entries may be on the primary alone, "+
			"where a failover would lose them: %s", reasonOf(cause)).
		At(s.server.name, 0).WithHint("once the synchronous standby is back or promoted, %s", nextStep(tail))
}

func (s *Store) inDoubtError(tail int64, cause error, synchronous bool) error {
	condition := "once the server is back"
	if synchronous {
		condition = "once the primary and its synchronous standby are back, or the standby is promoted"
	}
	return fault.New(fault.Network, "outcome-unknown",
		"the connection broke during the commit, and it is unknown whether the entries were added: %s", reasonOf(cause)).
		At(s.server.name, 0).WithHint("%s, %s", condition, nextStep(tail))
}

func nextStep(tail int64) string {
	return fmt.Sprintf("read the chain from entry %d before you append the same events again; "+
		"a rotation can simply be run again", tail+1)
}

func reasonOf(cause error) string {
	return fault.From(cause, fault.Network, "database-unreachable").Message
}
