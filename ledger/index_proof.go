package ledger

import (
	"context"
	"sort"
)

// ProveInclusion is [Head.ProveInclusion] through the index, and gives the same proof. When the
// index is up to date, it reads at most 512 entries, and so does not notice damage elsewhere.
func (x Index) ProveInclusion(ctx context.Context, src Source, head *Head, sequence int64) (*Proof, error) {
	return x.prove(ctx, src, head, proofMethods{
		fromIndex: func(t *indexedTree) *Proof { return t.proveInclusion(ctx, sequence) },
		fromStart: func(visit treeVisitor) (*Proof, error) {
			return proveInclusion(ctx, src, sequence, head.TreeSize, visit)
		},
		check: func(proof *Proof) error {
			_, err := proof.CheckInclusion(head)
			return err
		},
	})
}

// ProveConsistency is [Head.ProveConsistency] through the index, as [Index.ProveInclusion] is.
func (x Index) ProveConsistency(ctx context.Context, src Source, old, head *Head) (*Proof, error) {
	if old == nil {
		return nil, noHeadError("the older head")
	}
	return x.prove(ctx, src, head, proofMethods{
		fromIndex: func(t *indexedTree) *Proof { return t.proveConsistency(ctx, old.TreeSize) },
		fromStart: func(visit treeVisitor) (*Proof, error) {
			return proveConsistency(ctx, src, old.TreeSize, head.TreeSize, visit)
		},
		check: func(proof *Proof) error { return proof.CheckConsistency(old, head) },
	})
}

// proofMethods are the two ways to make one proof, and its check.
type proofMethods struct {
	fromIndex func(*indexedTree) *Proof // nil if the index does not serve
	fromStart func(treeVisitor) (*Proof, error)
	check     func(*Proof) error
}

// prove returns only a proof that checks. Every error comes from reading the chain from its
// start, so the index has no part in a refusal either.
func (x Index) prove(ctx context.Context, src Source, head *Head, methods proofMethods) (*Proof, error) {
	if head == nil {
		return nil, noHeadError("the head")
	}
	files, isIndexed := x.filesFor(src)
	var rebuilt blockIndex
	visit := visitNothing
	if isIndexed {
		if proof := files.prove(ctx, head, methods); proof != nil {
			return proof, nil
		}
		visit = rebuilt.visit
	}
	proof, err := methods.fromStart(visit)
	if err != nil {
		return nil, err
	}
	if err := methods.check(proof); err != nil {
		return nil, otherChainError(src, err)
	}
	files.saveBlocks(&rebuilt)
	return proof, nil
}

// prove returns nil unless the stored index leads to a proof that checks.
func (f indexFiles) prove(ctx context.Context, head *Head, methods proofMethods) *Proof {
	t := f.loadTree(ctx, head.TreeSize, head.RootHash)
	if t == nil {
		return nil
	}
	proof := methods.fromIndex(t)
	if proof == nil || methods.check(proof) != nil {
		return nil
	}
	f.saveBlocks(t.index)
	return proof
}

// An indexedTree is the tree over a chain's first entries. It takes the hashes of whole
// blocks from an index, and those within a block from the chain.
type indexedTree struct {
	src   Seeker
	index *blockIndex // has at least size entries
	size  int64
	read  map[int64][]Digest // the entries' digests, for each block that has been read
}

// readBlock reads those entries of a block that are in the tree.
func (t *indexedTree) readBlock(ctx context.Context, number int64, visit treeVisitor) error {
	var digests []Digest
	count := min(blockEntries, t.size-number*blockEntries)
	err := scanRun(ctx, t.src, t.index.blocks[number].place, count, func(r Record, e *Entry, digest Digest) {
		digests = append(digests, digest)
		visit(r, e, digest)
	})
	if err != nil {
		return err
	}
	t.read[number] = digests
	return nil
}

// hash returns the root of a subtree. Any block that it covers only in part must have been read.
func (t *indexedTree) hash(span treeSpan) Digest {
	number := blockOf(span.lo)
	digests, isRead := t.read[number]
	if span.hi-span.lo == blockEntries && !isRead {
		return t.index.blocks[number].root
	}
	if span.hi-span.lo == 1 {
		return treeLeaf(digests[span.lo%blockEntries])
	}
	left, right := span.split()
	return treeNode(t.hash(left), t.hash(right))
}

// path returns the hashes of a subtree's siblings, from the lowest upward.
func (t *indexedTree) path(span treeSpan) []Digest {
	var hashes []Digest
	for _, sibling := range span.siblings(t.size) {
		hashes = append(hashes, t.hash(sibling))
	}
	return hashes
}

func (t *indexedTree) proveInclusion(ctx context.Context, sequence int64) *Proof {
	blocks := t.index.blocks[:blockOf(t.size-1)+1]
	number := int64(sort.Search(len(blocks), func(i int) bool { return blocks[i].firstSequence > sequence })) - 1
	if number < 0 {
		return nil
	}
	f := proofFile{Format: proofFormat, Kind: proofInclusion, TreeSize: new(t.size)}
	leaf := number * blockEntries
	err := t.readBlock(ctx, number, func(r Record, e *Entry, _ Digest) {
		if e.Sequence == sequence && f.Entry == nil {
			f.LeafIndex = new(leaf)
			f.Entry = new(string(r.JSON))
		}
		leaf++
	})
	if err != nil || f.Entry == nil {
		return nil
	}
	f.Path = t.path(leafSpan(*f.LeafIndex))
	return &Proof{file: f}
}

func (t *indexedTree) proveConsistency(ctx context.Context, oldSize int64) *Proof {
	if oldSize < 0 || oldSize > t.size {
		return nil
	}
	f := proofFile{Format: proofFormat, Kind: proofConsistency, OldSize: &oldSize, TreeSize: new(t.size)}
	if oldSize == 0 || oldSize == t.size {
		return &Proof{file: f}
	}
	if err := t.readBlock(ctx, blockOf(oldSize-1), visitNothing); err != nil {
		return nil
	}
	peak := treeLastPeak(oldSize)
	if peak.lo > 0 { // a lone peak is the old root, which the checker has
		f.Path = proofPath{t.hash(peak)}
	}
	f.Path = append(f.Path, t.path(peak)...)
	return &Proof{file: f}
}
