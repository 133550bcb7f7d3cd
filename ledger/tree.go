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
	// Peaks of one height merge, as the carries do when 1 is added to a binary number.
	for n := t.leaves; n&1 == 1; n >>= 1 {
		last := len(t.peaks) - 1
		hash = treeNode(t.peaks[last], hash)
		t.peaks = t.peaks[:last]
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

// treeLeaf hashes the byte 0 and an entry's digest.
func treeLeaf(entry Digest) Digest {
	var b [1 + len(entry)]byte
	copy(b[1:], entry[:])
	return sha3.Sum256(b[:])
}

// treeNode hashes the byte 1 and the hashes of two subtrees.
func treeNode(left, right Digest) Digest {
	b := [1 + len(left) + len(right)]byte{1}
	copy(b[1:], left[:])
	copy(b[1+len(left):], right[:])
	return sha3.Sum256(b[:])
}

// A treeSpan is the subtree whose leaves have the indexes from lo to below hi.
type treeSpan struct{ lo, hi int64 }

func leafSpan(index int64) treeSpan { return treeSpan{lo: index, hi: index + 1} }

// split returns the two children of a subtree that has several leaves. The left one
// has the largest power of two of them that leaves any for the right.
func (s treeSpan) split() (left, right treeSpan) {
	leftSize := int64(1) << (bits.Len64(uint64(s.hi-s.lo-1)) - 1)
	middle := s.lo + leftSize
	return treeSpan{lo: s.lo, hi: middle}, treeSpan{lo: middle, hi: s.hi}
}

// treeLastPeak returns the last complete subtree of a tree that is not empty. It
// is a subtree of every larger tree too.
func treeLastPeak(size int64) treeSpan { return treeSpan{lo: size & (size - 1), hi: size} }

// siblings returns the subtrees that join s on its way up to the root of a tree
// with size leaves. s must be a leaf or a complete subtree of that tree.
func (s treeSpan) siblings(size int64) []treeSpan {
	var spans []treeSpan
	at := treeSpan{lo: 0, hi: size}
	for at != s {
		left, right := at.split()
		if s.lo < right.lo {
			spans = append(spans, right)
			at = left
		} else {
			spans = append(spans, left)
			at = right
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
	whole = hash
	prefix = hash
	for i, sibling := range siblings {
		if sibling.lo < s.lo {
			whole = treeNode(path[i], whole)
			prefix = treeNode(path[i], prefix)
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
	whole, _, ok := leafSpan(index).climb(treeLeaf(entry), size, path)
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
	// The climb starts at the old tree's last peak. Unless that peak is the whole old
	// tree, its hash comes first in the path.
	peak := treeLastPeak(oldSize)
	hash := oldRoot
	if peak.lo > 0 {
		if len(path) == 0 {
			return false
		}
		hash = path[0]
		path = path[1:]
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
			last := len(before) - 1
			p.hashes[i] = before[last]
			before = before[:last]
		} else {
			p.pending = append(p.pending, i)
		}
	}
	return p
}

// add takes the next leaf, which belongs to the first pending sibling.
func (p *treePath) add(entry Digest) {
	p.part.add(entry)
	i := p.pending[0]
	if p.part.size() < p.spans[i].hi-p.spans[i].lo {
		return
	}
	p.hashes[i] = p.part.root()
	p.pending = p.pending[1:]
	p.part = tree{}
}
