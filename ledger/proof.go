package ledger

import (
	"context"

	"github.com/keyturn/keyturn/fault"
)

// A Proof shows, without the chain, that an entry is in the tree of a [Head]
// (inclusion), or that one head's tree begins with another's (consistency). It
// is not signed, and is worth what the heads that it is checked against are.
type Proof struct{ file proofFile }

// ProveInclusion proves that the entry with the given sequence is among the first
// treeSize entries of src. It reads them once, in O(log treeSize) memory.
func ProveInclusion(ctx context.Context, src Source, sequence, treeSize int64) (*Proof, error) {
	return proveInclusion(ctx, src, sequence, treeSize, visitNothing)
}

func proveInclusion(ctx context.Context, src Source, sequence, treeSize int64, visit treeVisitor) (*Proof, error) {
	f := proofFile{Format: proofFormat, Kind: proofInclusion, TreeSize: &treeSize}
	var before tree
	var path *treePath
	err := treeScan(ctx, src, treeSize, func(r Record, e *Entry, digest Digest) {
		visit(r, e, digest)
		switch {
		case path != nil:
			path.add(digest)
		case e.Sequence == sequence:
			index := before.size()
			f.LeafIndex = &index
			f.Entry = new(string(r.JSON))
			path = newTreePath(leafSpan(index), treeSize, before.peaks)
		default:
			before.add(digest)
		}
	})
	if err != nil {
		return nil, err
	}
	if path == nil {
		return nil, fault.New(fault.Usage, "no-such-sequence",
			"none of the first %d entries has sequence %d", treeSize, sequence).
			WithHint("if the entry is newer than the head, sign a new head")
	}
	f.Path = path.hashes
	if _, _, err := parseProvenEntry(*f.Entry); err != nil {
		return nil, err
	}
	return &Proof{file: f}, nil
}

// ProveConsistency proves that the tree of the first newSize entries of src begins
// with that of the first oldSize. It reads them once, in O(log newSize) memory.
func ProveConsistency(ctx context.Context, src Source, oldSize, newSize int64) (*Proof, error) {
	return proveConsistency(ctx, src, oldSize, newSize, visitNothing)
}

func proveConsistency(ctx context.Context, src Source, oldSize, newSize int64, visit treeVisitor) (*Proof, error) {
	if oldSize < 0 || oldSize > newSize {
		return nil, fault.New(fault.Usage, "bad-tree-size",
			"a tree of %d entries cannot grow into one of %d", oldSize, newSize).
			WithHint("give the older head first")
	}
	f := proofFile{Format: proofFormat, Kind: proofConsistency, OldSize: &oldSize, TreeSize: &newSize}
	var old tree
	var path *treePath
	err := treeScan(ctx, src, newSize, func(r Record, e *Entry, digest Digest) {
		visit(r, e, digest)
		if old.size() < oldSize {
			old.add(digest)
			return
		}
		if path == nil && oldSize > 0 {
			last := len(old.peaks) - 1
			path = newTreePath(treeLastPeak(oldSize), newSize, old.peaks[:last])
			if last > 0 { // a lone peak is the old root, which the checker has
				f.Path = proofPath{old.peaks[last]}
			}
		}
		if path != nil {
			path.add(digest)
		}
	})
	if err != nil {
		return nil, err
	}
	if path != nil {
		f.Path = append(f.Path, path.hashes...)
	}
	return &Proof{file: f}, nil
}

// ProveInclusion proves that the head includes the entry of src with the given sequence.
// It checks the proof before it returns it, and so fails if the head is of another chain.
func (h *Head) ProveInclusion(ctx context.Context, src Source, sequence int64) (*Proof, error) {
	return Index{}.ProveInclusion(ctx, src, h, sequence)
}

// ProveConsistency proves that the head extends the older head old. It checks the proof
// before it returns it, and so fails if either head is not of the chain in src.
func (h *Head) ProveConsistency(ctx context.Context, src Source, old *Head) (*Proof, error) {
	return Index{}.ProveConsistency(ctx, src, old, h)
}

// otherChainError explains why a proof that was just made from src does not check.
func otherChainError(src Source, cause error) error {
	return fault.From(cause, fault.Verification, "bad-proof").At(nameOf(src), 0).
		WithHint("the ledger is not the one that the head was signed over")
}

// CheckInclusion returns the proof's entry if its signed members and its payload
// are in the tree of head, which the caller must have passed to [Head.Verify].
// The entry's signatures and timestamp token lie outside the tree and are not
// checked; see [Entry.SignedBy].
func (p *Proof) CheckInclusion(head *Head) (*Entry, error) {
	if err := p.checkKindAndSize(proofInclusion, head); err != nil {
		return nil, err
	}
	e, digest, err := parseProvenEntry(*p.file.Entry)
	if err != nil {
		return nil, err
	}
	if !treeIncludes(head.RootHash, head.TreeSize, *p.file.LeafIndex, digest, p.file.Path) {
		return nil, entryFault("not-included", "the proof does not lead from sequence %d to the head's root", e.Sequence).
			WithHint("the entry or the proof has been altered, or the head is of another chain")
	}
	return e, nil
}

// CheckConsistency returns nil if the tree of head begins with the tree of old.
// The caller must have passed both to [Head.Verify].
func (p *Proof) CheckConsistency(old, head *Head) error {
	if err := p.checkKindAndSize(proofConsistency, head); err != nil {
		return err
	}
	if err := checkTreeSize(*p.file.OldSize, old, "the older head"); err != nil {
		return err
	}
	if !treeExtends(head.RootHash, head.TreeSize, old.RootHash, old.TreeSize, p.file.Path) {
		return entryFault("not-consistent",
			"the proof does not show that the tree of %d entries begins with that of %d", head.TreeSize, old.TreeSize).
			WithHint("the chain was rewritten between the two heads, or the proof has been altered")
	}
	return nil
}

func (p *Proof) checkKindAndSize(kind string, head *Head) error {
	if p.file.Kind != kind {
		return fault.New(fault.Usage, "wrong-proof-kind", "this is not a proof of %s", kind).
			WithHint("inclusion is checked against one head, and consistency against two")
	}
	return checkTreeSize(*p.file.TreeSize, head, "the head")
}

func checkTreeSize(size int64, head *Head, name string) error {
	if head == nil {
		return noHeadError(name)
	}
	if size != head.TreeSize {
		return entryFault("wrong-tree-size",
			"the proof is for a tree of %d entries, and %s has %d", size, name, head.TreeSize).
			WithHint("ask for a proof made for this head")
	}
	return nil
}

func noHeadError(name string) error { return fault.New(fault.Usage, "no-head", "%s is missing", name) }

// parseProvenEntry reads an entry whose digest stands for all its content.
func parseProvenEntry(text string) (*Entry, Digest, error) {
	e, err := ParseEntry([]byte(text))
	if err != nil {
		return nil, Digest{}, err
	}
	if err := e.checkContent(); err != nil {
		code := fault.From(err, fault.Verification, "bad-entry").Code
		return nil, Digest{}, entryFault(code, "sequence %d: %w", e.Sequence, err)
	}
	digest, err := e.Digest()
	return e, digest, err
}
