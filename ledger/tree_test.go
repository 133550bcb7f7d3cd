package ledger

import (
	"crypto/sha3"
	"fmt"
	"math"
	"math/bits"
	"os"
	"slices"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func treeMust[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func treeVector(t testing.TB, name string) []byte {
	return treeMust(os.ReadFile(testenv.Vectors(t, "ledger", name)))
}

func treeVectorJSON[T any](t testing.TB, name string) (v T) {
	t.Helper()
	if err := json.Unmarshal(treeVector(t, name), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func treeWantCode(t testing.TB, err error, kind fault.Kind, code string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %s", code)
	}
	if got := fault.From(err, 0, ""); got.Kind != kind || got.Code != code {
		t.Fatalf("got %s of kind %d (%v), want %s of kind %d", got.Code, got.Kind, err, code, kind)
	}
}

func treeNaiveSplit(n int) int {
	k := 1
	for 2*k < n {
		k *= 2
	}
	return k
}

func treeNaiveRoot(d []Digest) Digest {
	switch len(d) {
	case 0:
		return sha3.Sum256(nil)
	case 1:
		return sha3.Sum256(slices.Concat([]byte{0}, d[0][:]))
	}
	k := treeNaiveSplit(len(d))
	left, right := treeNaiveRoot(d[:k]), treeNaiveRoot(d[k:])
	return sha3.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
}

func treeNaiveInclusion(m int, d []Digest) []Digest {
	switch k := treeNaiveSplit(len(d)); {
	case len(d) == 1:
		return nil
	case m < k:
		return append(treeNaiveInclusion(m, d[:k]), treeNaiveRoot(d[k:]))
	default:
		return append(treeNaiveInclusion(m-k, d[k:]), treeNaiveRoot(d[:k]))
	}
}

func treeNaiveConsistency(m int, d []Digest, known bool) []Digest {
	switch k := treeNaiveSplit(len(d)); {
	case m == 0 || m == len(d) && known:
		return nil
	case m == len(d):
		return []Digest{treeNaiveRoot(d)}
	case m <= k:
		return append(treeNaiveConsistency(m, d[:k], known), treeNaiveRoot(d[k:]))
	default:
		return append(treeNaiveConsistency(m-k, d[k:], false), treeNaiveRoot(d[:k]))
	}
}

func TestTreeAgainstNaive(t *testing.T) {
	var streamed tree
	var digests []Digest
	for n := range 140 {
		if streamed.size() != int64(n) || streamed.root() != treeNaiveRoot(digests) || len(streamed.peaks) != bits.OnesCount(uint(n)) {
			t.Fatalf("size %d: got %d leaves, %d peaks and root %s", n, streamed.size(), len(streamed.peaks), streamed.root())
		}
		digests = append(digests, sha3.Sum256(fmt.Append(nil, n)))
		streamed.add(digests[n])
	}
}

func TestTreeLargestSize(t *testing.T) {
	for _, index := range []int64{0, 1<<62 - 1, 1 << 62, math.MaxInt64 - 1} {
		if n := len(treeSpan{index, index + 1}.siblings(math.MaxInt64)); n < 62 || n >= maxProofHashes {
			t.Errorf("leaf %d has %d siblings", index, n)
		}
		if treeExtends(Digest{}, math.MaxInt64, Digest{}, index, make([]Digest, maxProofHashes)) {
			t.Errorf("a path of zeros extends size %d", index)
		}
	}
}

func TestTreeVectors(t *testing.T) {
	v := treeVectorJSON[struct {
		Chain     string   `json:"chain"`
		Digests   []Digest `json:"entry_digests"`
		Leaves    []Digest `json:"leaf_hashes"`
		Roots     []Digest `json:"roots_by_size"`
		Inclusion []struct {
			Index int64    `json:"index"`
			Size  int64    `json:"tree_size"`
			Root  Digest   `json:"root"`
			Proof []Digest `json:"proof"`
			Valid bool     `json:"valid"`
		} `json:"inclusion"`
		Consistency []struct {
			OldSize int64    `json:"old_size"`
			NewSize int64    `json:"new_size"`
			OldRoot Digest   `json:"old_root"`
			NewRoot Digest   `json:"new_root"`
			Proof   []Digest `json:"proof"`
			Valid   bool     `json:"valid"`
		} `json:"consistency"`
	}](t, "merkle.json")
	if len(v.Digests) == 0 || len(v.Inclusion) == 0 || len(v.Consistency) == 0 {
		t.Fatal("merkle.json has no cases")
	}
	chain, signer := proofVectorChain(t, v.Chain), headTestPair(1)
	for n, root := range v.Roots {
		h := headOver(t, chain, signer, n)
		if h.RootHash != root || n > 0 && (h.LastDigest() != v.Digests[n-1] || treeLeaf(h.LastDigest()) != v.Leaves[n-1]) {
			t.Errorf("size %d: root %s, last digest %s", n, h.RootHash, h.LastDigest())
		}
	}
	for i, c := range v.Inclusion {
		p := treeMust(ProveInclusion(t.Context(), chain, c.Index+1, c.Size))
		if c.Valid && !slices.Equal(p.file.Path, c.Proof) {
			t.Errorf("inclusion %d: made %v, want %v", i, p.file.Path, c.Proof)
		}
		p.file.Path = c.Proof
		if _, err := p.CheckInclusion(&Head{TreeSize: c.Size, RootHash: c.Root}); (err == nil) != c.Valid {
			t.Errorf("inclusion %d: got %v, want valid = %v", i, err, c.Valid)
		}
	}
	for i, c := range v.Consistency {
		p := treeMust(ProveConsistency(t.Context(), chain, c.OldSize, c.NewSize))
		if c.Valid && !slices.Equal(p.file.Path, c.Proof) {
			t.Errorf("consistency %d: made %v, want %v", i, p.file.Path, c.Proof)
		}
		p.file.Path = c.Proof
		err := p.CheckConsistency(&Head{TreeSize: c.OldSize, RootHash: c.OldRoot}, &Head{TreeSize: c.NewSize, RootHash: c.NewRoot})
		if (err == nil) != c.Valid {
			t.Errorf("consistency %d: got %v, want valid = %v", i, err, c.Valid)
		}
	}
}
