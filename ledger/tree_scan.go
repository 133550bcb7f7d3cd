package ledger

import (
	"context"
	"errors"

	"github.com/keyturn/keyturn/fault"
)

var errTreeFull = errors.New("the tree has all its leaves")

// treeScan visits the first size entries of src and reads no further. It checks
// that each names the digest of the one before, so the last digest fixes them all.
func treeScan(ctx context.Context, src Source, size int64, visit func(Record, *Entry, Digest)) error {
	if size < 0 {
		return fault.New(fault.Usage, "bad-tree-size", "a tree cannot have %d entries", size)
	}
	if size == 0 {
		return nil
	}
	var seen int64
	prior := genesisHash
	err := src.Scan(ctx, func(r Record) error {
		e, err := ParseEntry(r.JSON)
		var digest Digest
		if err == nil {
			digest, err = e.Digest()
		}
		if err == nil && e.PriorHash != prior {
			err = fault.New(fault.Verification, "broken-link", "sequence %d does not follow from the entry before it", e.Sequence).
				WithHint("verify the chain")
		}
		if err != nil {
			return fault.From(err, fault.Malformed, "entry-malformed").At("", r.Line)
		}
		visit(r, e, digest)
		if prior, seen = digest.String(), seen+1; seen == size {
			return errTreeFull
		}
		return nil
	})
	switch {
	case errors.Is(err, errTreeFull):
		return nil
	case err != nil:
		return err
	}
	return fault.New(fault.Verification, "chain-too-short", "the tree has %d entries, and the chain only %d", size, seen).
		WithHint("if the size comes from a head of this chain, the chain's tail has been cut off")
}
