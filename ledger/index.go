package ledger

import (
	"context"
	"crypto/sha3"
	"encoding/hex"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// minIndexedEntries is the length below which a chain is read faster than it is indexed.
const minIndexedEntries = 1024

// An Index makes heads and proofs quick on long chains. It keeps small files for each
// chain of 1,024 entries or more, in a folder of its own, and never writes to the chain's
// store. The zero value keeps nothing.
//
// It is a cache. A proof is checked against its head, and a head builds only on what its own
// key has signed. A file that is missing, stale, damaged or of another chain is made again,
// and a folder that cannot be written only costs time. The folder may be deleted at any
// moment, and any number of processes may share it.
//
// It serves a [Seeker] that has a method Name() string, as the stores of [OpenFile] and of
// package postgres do. Any other source is read from its start.
type Index struct {
	Dir string // made when it is first needed
}

// indexFiles are the files that an [Index] keeps for one chain.
type indexFiles struct {
	src  Seeker
	dir  string
	name string // of each file, without an extension
}

// filesFor reports false if the index cannot serve src.
func (x Index) filesFor(src Source) (indexFiles, bool) {
	seeker, ok := src.(Seeker)
	name := nameOf(src)
	if !ok || name == "" || x.Dir == "" {
		return indexFiles{}, false
	}
	if file, ok := src.(*fileStore); ok {
		absolute, err := fsx.Abs(file.target())
		if err != nil || fsx.IsStream(file.path) {
			return indexFiles{}, false
		}
		name = absolute
	}
	sum := sha3.Sum256([]byte(name))
	return indexFiles{src: seeker, dir: x.Dir, name: hex.EncodeToString(sum[:16])}, true
}

func (f indexFiles) path(extension string) string { return filepath.Join(f.dir, f.name+extension) }

// write replaces one of the files, and reports whether it could.
func (f indexFiles) write(extension string, data []byte) bool {
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return false
	}
	return fsx.WriteFile(f.path(extension), data, 0o600) == nil
}

// saveBlocks stores an index that is worth keeping, and reports whether it is now stored.
func (f indexFiles) saveBlocks(index *blockIndex) bool {
	if index.entries < minIndexedEntries || index.blocks[0].place.Position == 0 {
		return false
	}
	return !index.changed || f.write(".index", index.encode())
}

// loadTree returns the chain's tree of some size, if the stored index and the entries that
// follow it lead to the given root. Otherwise it returns nil.
func (f indexFiles) loadTree(ctx context.Context, size int64, root Digest) *indexedTree {
	if size < 1 {
		return nil
	}
	data, err := fsx.ReadRegular(f.path(".index"), maxIndexSize)
	if err != nil {
		return nil
	}
	index := parseBlockIndex(data)
	if index == nil {
		return nil
	}
	if err := index.extend(ctx, f.src, size); err != nil {
		return nil
	}
	t := &indexedTree{src: f.src, index: index, size: size, read: map[int64][]Digest{}}
	// The last block comes from the chain itself, so that a chain which was cut or replaced shows.
	if err := t.readBlock(ctx, blockOf(size-1), visitNothing); err != nil {
		return nil
	}
	if t.hash(treeSpan{lo: 0, hi: size}) != root {
		return nil
	}
	return t
}

// forget removes the chain's files.
func (f indexFiles) forget() {
	f.remove(".state")
	f.remove(".index")
}

func (f indexFiles) remove(extension string) {
	_ = os.Remove(f.path(extension)) // a file that stays is found to be stale again
}
