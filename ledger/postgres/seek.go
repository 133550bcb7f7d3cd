package postgres

import (
	"context"
	"errors"

	"github.com/keyturn/keyturn/ledger"
)

const (
	fromPosition = `AND position >= $3::bigint ORDER BY position LIMIT nullif($4::bigint, 0)`
	lastFirst    = `ORDER BY position DESC`
)

var _ ledger.Seeker = (*Store)(nil)

// ScanFrom implements [ledger.Seeker]. It needs no right that Scan does not.
func (s *Store) ScanFrom(ctx context.Context, from ledger.Place, limit int64, yield func(ledger.Record) error) error {
	found := false
	each := func(position int64, entry []byte) error {
		if !found && position != from.Position {
			return ledger.ErrCannotSeek
		}
		found = true
		return yield(ledger.Record{JSON: entry, Position: position})
	}
	err := s.server.read(ctx, func(t *tx) error {
		return s.entries(ctx, t, fromPosition, each, bigint(from.Position), bigint(limit))
	})
	if err != nil {
		return err
	}
	if !found {
		return ledger.ErrCannotSeek
	}
	return nil
}

// errEnough ends a query whose remaining rows are not wanted.
var errEnough = errors.New("no more entries are wanted")

// ScanBackward implements [ledger.Seeker]. It needs no right that Scan does not.
func (s *Store) ScanBackward(ctx context.Context, yield func(ledger.Record) (more bool)) error {
	err := s.scan(ctx, lastFirst, func(record ledger.Record) error {
		if !yield(record) {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}
