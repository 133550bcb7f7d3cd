package postgres

import (
	"bytes"
	"context"
	"fmt"

	"github.com/keyturn/keyturn/fault"
)

const (
	insertEntries = `
		INSERT INTO keyturn.entries (chain, position, entry)
		SELECT $1::text, $2::bigint + n, entry FROM unnest($3::bytea[]) WITH ORDINALITY AS batch(entry, n)`

	// A batch is sent in statements of about this size, so that a time limit
	// for one statement suits a batch of any length.
	statementSize = 1 << 20
)

// A writeTx is a transaction that holds a chain's lock.
type writeTx struct {
	*tx
	state       schemaState
	synchronous bool // its commit waits for a standby
}

// Extend implements [ledger.Store]. The entries are added in one transaction,
// which commits synchronously. Once it is committing, ctx can stop only a long
// wait for a standby.
//
// If the commit gets no answer, Extend reconnects and looks for the entries.
// Should that not succeed within the timeout, or should a synchronous standby not
// confirm them, the error's code is "outcome-unknown". The chain then holds all of
// them or none, and a failover may change which. After any other error it holds none.
//
// If build returns no entries, Extend still waits until the synchronous standbys have the
// entry that build was shown. A caller that finds its work done may so rely on it.
func (s *Store) Extend(ctx context.Context, build func(last []byte) ([][]byte, error)) error {
	select {
	case s.writing <- struct{}{}:
		defer func() { <-s.writing }()
	case <-ctx.Done():
		return s.server.explain(ctx, ctx.Err())
	}
	t, err := s.lockChain(ctx)
	if err != nil {
		return err
	}
	defer t.end()

	var tail int64
	var last []byte
	if t.state == schemaReady {
		tail, last, err = s.lastEntry(ctx, t.tx)
		if err != nil {
			return err
		}
	}
	entries, err := build(last)
	if err != nil {
		return err
	}
	if len(entries) == 0 && last == nil {
		return nil
	}
	if len(entries) == 0 {
		return s.confirmChain(ctx, t, tail)
	}
	if t.state != schemaReady {
		if err := t.create(ctx); err != nil {
			return err
		}
	}
	if err := s.insert(ctx, t.tx, tail, entries); err != nil {
		return err
	}
	return s.commitEntries(ctx, t, tail, entries)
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
func (s *Store) lockChain(ctx context.Context) (*writeTx, error) {
	// The server gives up first, so that a busy chain is not taken for a dead server.
	wait := s.server.timeout * 9 / 10
	script := fmt.Sprintf("%s SET LOCAL lock_timeout = %d; %s", beginWrite, wait.Milliseconds(), lock("chain "+s.chain))
	t, err := s.server.begin(ctx, script)
	if err != nil {
		return nil, err
	}
	state, err := t.schema(ctx)
	if err != nil {
		t.end()
		return nil, err
	}
	synchronous, _, err := t.queryInteger(ctx, selectSynchronous)
	if err != nil {
		t.end()
		return nil, err
	}
	return &writeTx{tx: t, state: state, synchronous: synchronous != 0}, nil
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
