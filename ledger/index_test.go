package ledger

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/trust"
)

// longChain has gaps in its sequences, and must not be changed.
var longChain = sync.OnceValue(func() *verifyChain {
	c := new(verifyChain).events(verifyKey("a"), 300)
	c.skip = 7
	return c.events(verifyKey("a"), 1300)
})

// A countedFile is a ledger's file that counts the records that are read from it.
type countedFile struct {
	*fileStore
	records int
}

func (c *countedFile) counting(yield func(Record) error) func(Record) error {
	return func(r Record) error {
		c.records++
		return yield(r)
	}
}

func (c *countedFile) Scan(ctx context.Context, yield func(Record) error) error {
	return c.fileStore.Scan(ctx, c.counting(yield))
}

func (c *countedFile) ScanFrom(ctx context.Context, from Place, limit int64, yield func(Record) error) error {
	return c.fileStore.ScanFrom(ctx, from, limit, c.counting(yield))
}

type indexCase struct {
	*testing.T
	file  *countedFile
	index Index
	files indexFiles
}

func newIndexCase(t *testing.T, chain *verifyChain) indexCase {
	dir := t.TempDir()
	c := indexCase{
		T:     t,
		file:  &countedFile{fileStore: OpenFile(filepath.Join(dir, "audit.jsonl")).(*fileStore)},
		index: Index{Dir: filepath.Join(dir, "index")},
	}
	c.files, _ = c.index.filesFor(c.file)
	c.store(chain)
	return c
}

func (c indexCase) store(chain *verifyChain) { writeTestFile(c, c.file.path, chain.text()) }

func (c indexCase) tryHead(opts HeadOptions) (*Head, Result, error) {
	opts.Index = c.index
	opts.Keys = verifyPins(verifyKey("a"))
	return VerifyAndSignHead(c.Context(), c.file, verifyKey("a").PrivateKey, opts)
}

// head signs a head, which must be that of the whole chain, with so many entries left unread.
func (c indexCase) head(chain *verifyChain, earlier int64) Result {
	c.Helper()
	c.store(chain)
	head, result, err := c.tryHead(HeadOptions{})
	if err != nil || result.Earlier != earlier {
		c.Fatalf("got %d earlier entries (%s) and %v, want %d", result.Earlier, result.StartedOver, err, earlier)
	}
	want := chainHead(chain, int64(len(chain.lines)), verifyKey("a"))
	if head.TreeSize != want.TreeSize || head.RootHash != want.RootHash {
		c.Fatal("the head is not that of the chain")
	}
	return result
}

// proves requires the proof that a whole scan gives, and returns how many records it took.
func (c indexCase) proves(head *Head, sequence int64) int {
	c.Helper()
	want := treeMust(head.ProveInclusion(c.Context(), c.file.fileStore, sequence))
	c.file.records = 0
	got, err := c.index.ProveInclusion(c.Context(), c.file, head, sequence)
	if err != nil || !bytes.Equal(treeMust(got.Bytes()), treeMust(want.Bytes())) {
		c.Fatalf("sequence %d of %d entries: another proof, or %v", sequence, head.TreeSize, err)
	}
	return c.file.records
}

func TestIndexedProofsEqualScannedOnes(t *testing.T) {
	chain := longChain()
	c := newIndexCase(t, chain)
	c.head(chain, 0)
	heads := map[int64]*Head{}
	for _, size := range []int64{0, 1, 255, 256, 257, 768, 1024, 1281, 1600} {
		heads[size] = chainHead(chain, size, verifyKey("a"))
	}
	for size, head := range heads {
		for _, leaf := range []int64{0, 255, 256, 300, 1023, size - 1} {
			if leaf < 0 || leaf >= size {
				continue
			}
			if read := c.proves(head, treeMust(ParseEntry(chain.lines[leaf])).Sequence); read > 2*blockEntries {
				t.Errorf("leaf %d of %d took %d records", leaf, size, read)
			}
		}
		for oldSize, old := range heads {
			want, wantErr := head.ProveConsistency(t.Context(), chain.source(), old)
			c.file.records = 0
			got, err := c.index.ProveConsistency(t.Context(), c.file, old, head)
			if codeOf(err) != codeOf(wantErr) || c.file.records > 2*blockEntries {
				t.Fatalf("%d to %d: %v after %d records, want %v", oldSize, size, err, c.file.records, wantErr)
			}
			if err == nil && !bytes.Equal(treeMust(got.Bytes()), treeMust(want.Bytes())) {
				t.Errorf("%d to %d: another proof", oldSize, size)
			}
		}
	}
	for _, sequence := range []int64{-1, 303, 5000} {
		_, err := c.index.ProveInclusion(t.Context(), c.file, heads[1600], sequence)
		wantCode(t, err, "no-such-sequence")
	}
}

func TestProvingMakesExtendsAndRepairsTheIndex(t *testing.T) {
	chain := longChain()
	c := newIndexCase(t, chain)
	head := chainHead(chain, 1600, verifyKey("a"))
	c.proves(chainHead(chain, 1300, verifyKey("a")), 5)
	if read := c.proves(head, 5); read > 1000 {
		t.Errorf("extending the index took %d records", read)
	}
	good := treeMust(os.ReadFile(c.files.path(".index")))
	altered := func(change func(*blockIndex)) []byte {
		index := parseBlockIndex(good)
		change(index)
		return index.encode()
	}
	for name, data := range map[string][]byte{
		"empty":            nil,
		"cut":              good[:100],
		"a wrong hash":     altered(func(x *blockIndex) { x.blocks[3].root[0]++ }),
		"a wrong place":    altered(func(x *blockIndex) { x.blocks[0].place = x.blocks[1].place }),
		"a negative place": altered(func(x *blockIndex) { x.blocks[6].place.Position = -9 }),
		"a wrong sequence": altered(func(x *blockIndex) { x.blocks[0].firstSequence = 99 }),
	} {
		writeTestFile(t, c.files.path(".index"), data)
		c.proves(head, 5)
		if !bytes.Equal(treeMust(os.ReadFile(c.files.path(".index"))), good) {
			t.Errorf("%s: the index was not made again", name)
		}
	}
	c.store(chain.first(1599))
	_, err := c.index.ProveInclusion(t.Context(), c.file, head, 5)
	wantCode(t, err, "chain-too-short")
	c.store(chain.edited(5, "read", "dear"))
	_, err = c.index.ProveInclusion(t.Context(), c.file, head, 5)
	wantCode(t, err, "payload-mismatch")
}

func TestAHeadGoesOnFromTheLast(t *testing.T) {
	chain := longChain()
	c := newIndexCase(t, chain)
	c.head(chain.first(1000), 0)
	if _, err := os.Stat(c.index.Dir); err == nil {
		t.Error("a short chain was indexed")
	}
	c.head(chain.first(1280), 0)
	c.head(chain.first(1280), 1280)
	c.file.records = 0
	c.head(chain.first(1290), 1280)
	if c.file.records > 2*blockEntries {
		t.Errorf("it took %d records", c.file.records)
	}

	c.store(chain.edited(1500, "read", "dear"))
	_, _, err := c.tryHead(HeadOptions{})
	wantCode(t, err, "payload-mismatch")

	// Earlier damage is found on request, and is then not passed over again.
	c.head(chain, 1290)
	c.store(chain.edited(9, "read", "dear"))
	for _, opts := range []HeadOptions{{Reread: true}, {}} {
		_, _, err = c.tryHead(opts)
		wantCode(t, err, "payload-mismatch")
	}

	c.head(chain, 0)
	revoked := storeOf(anchorFor(verifyKey("a")), revokedAs(trust.Compromised, anchorFor(verifyKey("b"))))
	if _, result, err := c.tryHead(HeadOptions{Trust: revoked}); err != nil || result.Earlier != 0 {
		t.Errorf("under other trust, %d entries were not read: %v", result.Earlier, err)
	}
	for _, shorter := range []*verifyChain{chain.first(1100), new(verifyChain).add(verifyKey("a"), "new", "{}")} {
		if !slices.Contains(verifyWarnings(c.head(shorter, 0)), "ledger-replaced") {
			t.Error("no warning that the ledger was replaced")
		}
		if _, result, _ := c.tryHead(HeadOptions{}); slices.Contains(verifyWarnings(result), "ledger-replaced") {
			t.Error("the warning stays")
		}
	}
}

func TestAFailedHeadForgetsNeitherItsFaultNorTheLastHead(t *testing.T) {
	chain := longChain()
	c := newIndexCase(t, chain)
	c.head(chain, 0)
	c.store(chain.edited(1500, "read", "dear"))
	for _, opts := range []HeadOptions{{Reread: true}, {}} {
		_, _, err := c.tryHead(opts)
		wantCode(t, err, "payload-mismatch")
	}
	// Cutting the damage off is no repair.
	if !slices.Contains(verifyWarnings(c.head(chain.first(1499), 0)), "ledger-replaced") {
		t.Error("no warning that the ledger was cut")
	}
	c.head(chain, 1499)
}

func TestWritingTheIndexGetsNoFalseRootSigned(t *testing.T) {
	chain := longChain()
	c := newIndexCase(t, chain)
	c.head(chain, 0)
	signatureLine, _, _ := bytes.Cut(treeMust(os.ReadFile(c.files.path(".state"))), []byte("\n"))

	// forge makes both files agree on another first block, with good checksums.
	forge := func() *checkpoint {
		index := parseBlockIndex(treeMust(os.ReadFile(c.files.path(".index"))))
		index.blocks[0].root[0]++
		writeTestFile(t, c.files.path(".index"), index.encode())
		forged := c.files.loadCheckpoint(verifyKey("a").Public())
		forged.Tree.Peaks[0] = (&indexedTree{index: index}).hash(treeSpan{lo: 0, hi: 1024})
		return forged
	}
	writeTestFile(t, c.files.path(".state"), slices.Concat(signatureLine, []byte("\n"), treeMust(forge().encode())))
	c.head(chain, 0)
	c.files.saveCheckpoint(t.Context(), verifyKey("t").PrivateKey, nil, forge())
	c.head(chain, 0)
	forge() // the index alone
	c.head(chain, 0)
	c.head(chain, 1600)
}

func TestAnIndexThatCannotBeWrittenOnlyCostsTime(t *testing.T) {
	chain := longChain()
	c := newIndexCase(t, chain)
	writeTestFile(t, c.index.Dir, []byte("a file, where a folder should be"))
	c.head(chain, 0)
	c.head(chain, 0)
	c.proves(chainHead(chain, 1600, verifyKey("a")), 5)
}

func TestHeadsWhileALedgerGrows(t *testing.T) {
	c := newIndexCase(t, longChain())
	signer := verifyKey("a").PrivateKey
	pins := verifyPins(verifyKey("a"))
	store := OpenFile(c.file.path)
	writer := treeMust(NewWriter(store, signer, WriterOptions{}))
	var group sync.WaitGroup
	for range 3 {
		group.Go(func() {
			for range 3 {
				_, appendErr := writer.Append(t.Context(), Event{Type: "more", Actor: "test"})
				head, _, err := VerifyAndSignHead(t.Context(), store, signer, HeadOptions{Keys: pins, Index: c.index})
				if appendErr != nil || err != nil {
					t.Error(appendErr, err)
					return
				}
				if _, err := head.ProveInclusion(t.Context(), store, 1); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
}

func FuzzParseBlockIndex(f *testing.F) {
	var index blockIndex
	for i := range int64(300) {
		index.add(Place{Position: i + 1}, i+1, Digest{byte(i)})
	}
	f.Add(index.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if parsed := parseBlockIndex(data); parsed != nil && !bytes.Equal(parsed.encode(), data) {
			t.Fatal("it does not come back the same")
		}
	})
}
