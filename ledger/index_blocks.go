package ledger

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

const (
	// blockEntries is a power of two, so that each whole block is a subtree of every tree.
	blockEntries = 256

	indexFormat     = "keyturn-chain-index-v1\n"
	blockRecordSize = 3*8 + len(Digest{})
	maxIndexSize    = 256 << 20 // over a thousand million entries
)

// A blockIndex says where each block of a chain's entries begins, and what it hashes to.
// Nothing that was loaded into one is trusted.
type blockIndex struct {
	entries int64
	blocks  []block
	filling tree // over the last block, while entries are being added
	changed bool // it differs from its file
}

// A block is a run of blockEntries entries. A chain's last one may be shorter.
type block struct {
	place         Place
	firstSequence int64
	root          Digest // zero until the block is whole
}

// blockOf returns the number of the block that holds a leaf.
func blockOf(leaf int64) int64 { return leaf / blockEntries }

// add takes the chain's next entry.
func (x *blockIndex) add(place Place, sequence int64, digest Digest) {
	if x.entries%blockEntries == 0 {
		x.blocks = append(x.blocks, block{place: place, firstSequence: sequence})
		x.filling = tree{}
	}
	x.filling.add(digest)
	x.entries++
	x.changed = true
	if x.filling.size() == blockEntries {
		x.blocks[len(x.blocks)-1].root = x.filling.root()
	}
}

// visit is add in the form that [treeScan] calls.
func (x *blockIndex) visit(record Record, entry *Entry, digest Digest) {
	x.add(record.Place(), entry.Sequence, digest)
}

// extend reads the last block again, and what follows it, until the index has size entries.
func (x *blockIndex) extend(ctx context.Context, src Seeker, size int64) error {
	if x.entries >= size {
		return nil
	}
	last := len(x.blocks) - 1
	from := x.blocks[last].place
	x.blocks = x.blocks[:last]
	x.entries = int64(last) * blockEntries
	return scanRun(ctx, src, from, size-x.entries, x.visit)
}

// scanRun visits exactly count entries from a place. It leaves their links unchecked, since
// their digests are compared with a root.
func scanRun(ctx context.Context, src Seeker, from Place, count int64, visit treeVisitor) error {
	var seen int64
	err := src.ScanFrom(ctx, from, count, func(record Record) error {
		entry, digest, err := parseWithDigest(record.JSON)
		if err != nil {
			return err
		}
		visit(record, entry, digest)
		seen++
		return nil
	})
	if err != nil {
		return err
	}
	if seen != count {
		return ErrCannotSeek
	}
	return nil
}

// encode returns the index's file, which docs/ledger-long.md specifies.
func (x *blockIndex) encode() []byte {
	data := binary.BigEndian.AppendUint64([]byte(indexFormat), uint64(x.entries))
	for _, b := range x.blocks {
		data = binary.BigEndian.AppendUint64(data, uint64(b.place.Position))
		data = binary.BigEndian.AppendUint64(data, uint64(b.place.Line))
		data = binary.BigEndian.AppendUint64(data, uint64(b.firstSequence))
		data = append(data, b.root[:]...)
	}
	sum := sha256.Sum256(data)
	return append(data, sum[:]...)
}

// parseBlockIndex returns nil for anything but an intact index of at least one entry.
func parseBlockIndex(data []byte) *blockIndex {
	const headerSize = len(indexFormat) + 8
	end := len(data) - sha256.Size
	if end < headerSize || !bytes.HasPrefix(data, []byte(indexFormat)) {
		return nil
	}
	if sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]) {
		return nil
	}
	number := func(b []byte) int64 { return int64(binary.BigEndian.Uint64(b)) }
	x := &blockIndex{entries: number(data[len(indexFormat):])}
	records := data[headerSize:end]
	if x.entries < 1 || int64(len(records)) != (blockOf(x.entries-1)+1)*int64(blockRecordSize) {
		return nil
	}
	for record := range slices.Chunk(records, blockRecordSize) {
		x.blocks = append(x.blocks, block{
			place:         Place{Position: number(record), Line: int(number(record[8:]))},
			firstSequence: number(record[16:]),
			root:          Digest(record[24:]),
		})
	}
	return x
}
