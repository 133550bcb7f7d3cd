package postgres

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const (
	insertEntries = `
		INSERT INTO keyturn.entries (chain, position, entry)
		SELECT $1::text, $2::bigint + n, entry FROM unnest($3::bytea[]) WITH ORDINALITY AS batch(entry, n)`

	// A batch is sent in statements of about this size, so that a time limit
	// for one statement suits a batch of any length.
	statementSize = 1 << 20

	retryPause = 100 * time.Millisecond
)

// Extend implements [ledger.Store]. The entries are added in one transaction,
// which commits synchronously, and which ctx no longer stops once it is committing.
//
// If the commit gets no answer, Extend reconnects and looks for the entries.
// Should that not succeed within the timeout, the error's code is
// "outcome-unknown", and the chain holds all of them or none. After any other
// error it holds none.
func (s *Store) Extend(ctx context.Context, build func(last []byte) ([][]byte, error)) error {
	select {
	case s.writing <- struct{}{}:
		defer func() { <-s.writing }()
	case <-ctx.Done():
		return s.server.explain(ctx, ctx.Err())
	}
	t, state, err := s.lockChain(ctx)
	if err != nil {
		return err
	}
	defer t.end()

	var tail int64
	var last []byte
	if state == schemaReady {
		tail, last, err = s.lastEntry(ctx, t)
		if err != nil {
			return err
		}
	}
	entries, err := build(last)
	if err != nil {
		return err
	}
	if len(entries) == 0 {
		return nil
	}
	if state != schemaReady {
		if err := t.create(ctx); err != nil {
			return err
		}
	}
	if err := s.insert(ctx, t, tail, entries); err != nil {
		return err
	}
	err = t.exec(context.WithoutCancel(ctx), "COMMIT")
	if err != nil && t.conn.IsClosed() {
		return s.confirmCommit(ctx, tail, entries, err)
	}
	return err
}

// lastEntry returns the chain's last entry and its position, or nil and 0 if it has none.
func (s *Store) lastEntry(ctx context.Context, t *tx) (position int64, entry []byte, err error) {
	err = s.entries(ctx, t, lastOnly, func(at int64, text []byte) error {
		position = at
		entry = bytes.Clone(text)
		return nil
	})
	return position, entry, err
}

// lockChain begins a transaction that keeps the chain's other writers out.
func (s *Store) lockChain(ctx context.Context) (*tx, schemaState, error) {
	// The server gives up first, so that a busy chain is not taken for a dead server.
	wait := s.server.timeout * 9 / 10
	script := fmt.Sprintf("%s SET LOCAL lock_timeout = %d; %s", beginWrite, wait.Milliseconds(), lock("chain "+s.chain))
	t, err := s.server.begin(ctx, script)
	if err != nil {
		return nil, schemaAbsent, err
	}
	state, err := t.schema(ctx)
	if err != nil {
		t.end()
		return nil, schemaAbsent, err
	}
	return t, state, nil
}

// insert adds entries after the position tail.
func (s *Store) insert(ctx context.Context, t *tx, tail int64, entries [][]byte) error {
	sent := 0
	unsentBytes := 0
	for i, entry := range entries {
		if len(entry) == 0 || len(entry) > maxEntrySize || bytes.IndexByte(entry, '\n') >= 0 {
			return fault.New(fault.Malformed, "bad-entry",
				"new entry %d is not one line of 1 byte to %d MiB", i+1, maxEntrySize>>20).At(s.server.name, 0)
		}
		unsentBytes += len(entry)
		isLast := i == len(entries)-1
		if unsentBytes < statementSize && !isLast {
			continue
		}
		args := [][]byte{[]byte(s.chain), bigint(tail + int64(sent)), byteaArray(entries[sent : i+1])}
		if err := t.query(ctx, insertEntries, args, 0, func([][]byte) error { return nil }); err != nil {
			return err
		}
		sent = i + 1
		unsentBytes = 0
	}
	return nil
}

// confirmCommit finds out whether a commit that got no answer took place. It returns nil if it did.
func (s *Store) confirmCommit(ctx context.Context, tail int64, entries [][]byte, cause error) error {
	reason := fault.From(cause, fault.Network, "database-unreachable").Message
	stored, err := s.holdsOnceReachable(ctx, tail, entries)
	if err != nil {
		return fault.New(fault.Network, "outcome-unknown",
			"the connection broke during the commit, and it is unknown whether the entries were added: %s", reason).
			At(s.server.name, 0).
			WithHint("once the server is back, read the chain from entry %d before you append them again", tail+1)
	}
	if !stored {
		return fault.New(fault.Network, "commit-lost",
			"the connection broke during the commit, and nothing was added: %s", reason).
			At(s.server.name, 0).WithHint("try again")
	}
	return nil
}

// holdsOnceReachable repeats [Store.holds] until it gets an answer, or the timeout passes.
func (s *Store) holdsOnceReachable(ctx context.Context, tail int64, entries [][]byte) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, s.server.timeout)
	defer cancel()
	for {
		stored, err := s.holds(ctx, tail, entries)
		if err == nil {
			return stored, nil
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return false, err
		}
	}
}

// holds reports whether entries follow position tail. It takes the chain's lock
// to wait out the transaction in doubt. It compares bytes because a server that
// crashed can give that transaction's id to another.
func (s *Store) holds(ctx context.Context, tail int64, entries [][]byte) (bool, error) {
	t, state, err := s.lockChain(ctx)
	if err != nil {
		return false, err
	}
	defer t.end()
	if state != schemaReady {
		return false, nil
	}
	matched := 0
	err = s.between(ctx, t, tail+1, tail+int64(len(entries)), func(_ int64, entry []byte) error {
		if matched < len(entries) && bytes.Equal(entry, entries[matched]) {
			matched++
		}
		return nil
	})
	return matched == len(entries), err
}
