package ledger

import (
	"context"
	"errors"

	"github.com/keyturn/keyturn/fault"
)

// A treeVisitor is shown each entry of a tree, with its record and its digest.
type treeVisitor = func(Record, *Entry, Digest)

func visitNothing(Record, *Entry, Digest) {}

// treeScan visits the first size entries of src and reads no further. It checks
// that each names the digest of the one before, so the last digest fixes them all.
func treeScan(ctx context.Context, src Source, size int64, visit treeVisitor) error {
	if size < 0 {
		return fault.New(fault.Usage, "bad-tree-size", "a tree cannot have %d entries", size)
	}
	if size == 0 {
		return nil
	}
	var seen int64
	priorHash := genesisHash
	err := src.Scan(ctx, func(record Record) error {
		entry, digest, err := parseLinked(record.JSON, priorHash)
		if err != nil {
			return fault.From(err, fault.Malformed, "entry-malformed").At("", record.Line)
		}
		visit(record, entry, digest)
		priorHash = digest.String()
		seen++
		if seen == size {
			return errStopScan
		}
		return nil
	})
	if errors.Is(err, errStopScan) {
		return nil
	}
	if err != nil {
		return err
	}
	return entryFault("chain-too-short", "the tree has %d entries, and the chain only %d", size, seen).
		WithHint("if the size comes from a head of this chain, the chain's tail has been cut off")
}

// parseLinked reads an entry that must name priorHash as the digest of the one before it.
func parseLinked(text []byte, priorHash string) (*Entry, Digest, error) {
	entry, digest, err := parseWithDigest(text)
	if err != nil {
		return nil, Digest{}, err
	}
	if entry.PriorHash != priorHash {
		return nil, Digest{}, entryFault("broken-link",
			"sequence %d does not follow from the entry before it", entry.Sequence).WithHint("verify the chain")
	}
	return entry, digest, nil
}
