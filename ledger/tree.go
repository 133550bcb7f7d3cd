package ledger

import (
	"crypto/sha3"
	"math/bits"
	"slices"
)

// A tree is the Merkle tree of RFC 6962, with SHA3-256, over entries' digests. It
// keeps only the roots of its largest complete subtrees. The zero value is empty.
type tree struct {
	leaves int64
	peaks  []Digest // left to right, one for each bit set in leaves
}

func (t *tree) add(entry Digest) {
	hash := treeLeaf(entry)
	for n := t.leaves; n&1 == 1; n >>= 1 {
		last := len(t.peaks) - 1
		hash, t.peaks = treeNode(t.peaks[last], hash), t.peaks[:last]
	}
	t.peaks = append(t.peaks, hash)
	t.leaves++
}

func (t *tree) size() int64 { return t.leaves }

func (t *tree) root() Digest {
	if t.leaves == 0 {
		return sha3.Sum256(nil)
	}
	last := len(t.peaks) - 1
	hash := t.peaks[last]
	for _, peak := range slices.Backward(t.peaks[:last]) {
		hash = treeNode(peak, hash)
	}
	return hash
}

func treeLeaf(entry Digest) Digest {
	var b [1 + len(entry)]byte
	copy(b[1:], entry[:])
	return sha3.Sum256(b[:])
}

func treeNode(left, right Digest) Digest {
	b := [1 + len(left) + len(right)]byte{1}
	copy(b[1:], left[:])
	copy(b[1+len(left):], right[:])
	return sha3.Sum256(b[:])
}

// A treeSpan is the subtree whose leaves have the indexes from lo to below hi.
type treeSpan struct{ lo, hi int64 }

// treeLastPeak returns the last complete subtree of a tree that is not empty. It
// is a subtree of every larger tree too.
func treeLastPeak(size int64) treeSpan { return treeSpan{size & (size - 1), size} }

// siblings returns the subtrees that join s on its way up to the root of a tree
// with size leaves. s must be a leaf or a complete subtree of that tree.
func (s treeSpan) siblings(size int64) []treeSpan {
	var spans []treeSpan
	for at := (treeSpan{0, size}); at != s; {
		split := at.lo + 1<<(bits.Len64(uint64(at.hi-at.lo-1))-1)
		if s.lo < split {
			spans, at.hi = append(spans, treeSpan{split, at.hi}), split
		} else {
			spans, at.lo = append(spans, treeSpan{at.lo, split}), split
		}
	}
	slices.Reverse(spans)
	return spans
}

// climb joins the hash of s with those of its siblings. It returns the root of the
// whole tree and, if s is the last peak of the tree that ends with it, that tree's.
func (s treeSpan) climb(hash Digest, size int64, path []Digest) (whole, prefix Digest, ok bool) {
	siblings := s.siblings(size)
	if len(path) != len(siblings) {
		return whole, prefix, false
	}
	whole, prefix = hash, hash
	for i, sibling := range siblings {
		if sibling.lo < s.lo {
			whole, prefix = treeNode(path[i], whole), treeNode(path[i], prefix)
		} else {
			whole = treeNode(whole, path[i])
		}
	}
	return whole, prefix, true
}

// treeIncludes checks an inclusion proof.
func treeIncludes(root Digest, size, index int64, entry Digest, path []Digest) bool {
	if index < 0 || index >= size {
		return false
	}
	whole, _, ok := treeSpan{index, index + 1}.climb(treeLeaf(entry), size, path)
	return ok && whole == root
}

// treeExtends checks a consistency proof.
func treeExtends(root Digest, size int64, oldRoot Digest, oldSize int64, path []Digest) bool {
	switch {
	case oldSize < 0 || oldSize > size:
		return false
	case oldSize == 0 && oldRoot != new(tree).root():
		return false
	case oldSize == size:
		return len(path) == 0 && oldRoot == root
	case oldSize == 0:
		return len(path) == 0
	}
	peak, hash := treeLastPeak(oldSize), oldRoot
	if peak.lo > 0 {
		if len(path) == 0 {
			return false
		}
		hash, path = path[0], path[1:]
	}
	whole, prefix, ok := peak.climb(hash, size, path)
	return ok && whole == root && prefix == oldRoot
}

// A treePath gathers the hashes of a subtree's siblings as the leaves stream by.
type treePath struct {
	hashes  []Digest
	spans   []treeSpan
	pending []int // the siblings on the right that are still to come, by position
	part    tree  // what has come of the first of them
}

// newTreePath starts the path of s, given the peaks of the leaves before it, which
// are its siblings on the left. Every leaf after s must then be added.
func newTreePath(s treeSpan, size int64, before []Digest) *treePath {
	p := &treePath{spans: s.siblings(size)}
	p.hashes = make([]Digest, len(p.spans))
	for i, sibling := range p.spans {
		if sibling.lo < s.lo {
			p.hashes[i], before = before[len(before)-1], before[:len(before)-1]
		} else {
			p.pending = append(p.pending, i)
		}
	}
	return p
}

func (p *treePath) add(entry Digest) {
	p.part.add(entry)
	if i := p.pending[0]; p.part.size() == p.spans[i].hi-p.spans[i].lo {
		p.hashes[i], p.pending, p.part = p.part.root(), p.pending[1:], tree{}
	}
}
