package aevum

import (
	"context"
	"errors"

	"github.com/keyturn/keyturn/ledger"
)

var errFound = errors.New("found")

// Find returns the first of [Entries] that match accepts, or nil, and reads no further.
func Find(ctx context.Context, name string, src ledger.Source, match func(*ledger.Entry) bool) (found *ledger.Entry, err error) {
	_, err = Entries(ctx, name, src, func(e *ledger.Entry, _ ledger.Record) error {
		if !match(e) {
			return nil
		}
		found = e
		return errFound
	})
	if found != nil {
		return found, nil
	}
	return nil, err
}

// First returns a chain's first entry, or nil if it has none.
func First(ctx context.Context, name string, src ledger.Source) (*ledger.Entry, error) {
	return Find(ctx, name, src, func(*ledger.Entry) bool { return true })
}
