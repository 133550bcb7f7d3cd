package ledger

import (
	"bytes"
	"context"
	"crypto/sha3"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

// A proofChain is a source in memory.
type proofChain [][]byte

func (c proofChain) Scan(_ context.Context, yield func(Record) error) error {
	for i, line := range c {
		if err := yield(Record{JSON: line, Line: i + 1}); err != nil {
			return err
		}
	}
	return nil
}

func proofVectorChain(t testing.TB, name string) (chain proofChain) {
	t.Helper()
	err := ReadFrom(name, bytes.NewReader(treeVector(t, name))).Scan(t.Context(), func(r Record) error {
		chain = append(chain, bytes.Clone(r.JSON))
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return chain
}

// proofTestChain links n unsigned entries, whose sequences are 1, 4, 7 and so on.
func proofTestChain(n int) (chain proofChain, digests []Digest) {
	prior := genesisHash
	for i := range n {
		payload := fmt.Appendf(nil, `{"n":%d}`, i)
		e := Entry{
			EventID: "event", EpisodeID: "episode", Sequence: int64(3*i + 1), EventType: "test", SchemaVersion: "1.0",
			ValidFrom: "2026-01-01T00:00:00+00:00", Actor: "alice", Payload: payload, PayloadHash: Digest(sha3.Sum256(payload)).String(),
			PriorHash: prior, Signature: strings.Repeat("A", 86), SignerKeyID: "k", KeyScheme: "ed25519", SigFormatVersion: 1, HashAlg: "sha3-256",
		}
		chain, digests = append(chain, e.AppendJSON(nil)), append(digests, treeMust(e.Digest()))
		prior = digests[i].String()
	}
	return chain, digests
}

func proofBareHead(digests []Digest) *Head {
	return &Head{TreeSize: int64(len(digests)), RootHash: treeNaiveRoot(digests)}
}

func proofReread(p *Proof, err error) *Proof {
	return treeMust(ParseProof(treeMust(treeMust(p, err).Bytes())))
}

// proofDamaged returns p with each hash altered, dropped and doubled, and with one more.
func proofDamaged(p *Proof) (damaged []*Proof) {
	with := func(path proofPath) {
		q := *p
		q.file.Path = path
		damaged = append(damaged, &q)
	}
	path := p.file.Path
	for i := range path {
		altered := slices.Clone(path)
		altered[i][i] ^= 1
		with(altered)
		with(slices.Concat(path[:i], path[i+1:]))
		with(slices.Concat(path[:i+1], path[i:]))
	}
	with(slices.Concat(path, proofPath{{}}))
	return damaged
}

func proofOtherRoot(h *Head) *Head {
	other := *h
	other.RootHash[0] ^= 1
	return &other
}

func TestProofInclusionAtEverySize(t *testing.T) {
	chain, digests := proofTestChain(41)
	for n := range len(chain) + 1 {
		head := proofBareHead(digests[:n])
		for i := range n {
			p := proofReread(ProveInclusion(t.Context(), chain, int64(3*i+1), int64(n)))
			if !slices.Equal(p.file.Path, treeNaiveInclusion(i, digests[:n])) {
				t.Fatalf("leaf %d of %d: the path differs from the naive one", i, n)
			}
			if e, err := p.CheckInclusion(head); err != nil || e.Sequence != int64(3*i+1) {
				t.Fatalf("leaf %d of %d: got %v, %v", i, n, e, err)
			}
			for _, q := range proofDamaged(p) {
				_, err := q.CheckInclusion(head)
				treeWantCode(t, err, fault.Verification, "not-included")
			}
			_, err := p.CheckInclusion(proofOtherRoot(head))
			treeWantCode(t, err, fault.Verification, "not-included")
			for j := -1; j <= n; j++ {
				if treeIncludes(head.RootHash, head.TreeSize, int64(j), digests[i], p.file.Path) != (j == i) {
					t.Fatalf("leaf %d of %d: wrong verdict at index %d", i, n, j)
				}
			}
		}
	}
}

func TestProofConsistencyAtEverySize(t *testing.T) {
	chain, digests := proofTestChain(41)
	for n := range len(chain) + 1 {
		head := proofBareHead(digests[:n])
		for m := range n + 1 {
			old := proofBareHead(digests[:m])
			p := proofReread(ProveConsistency(t.Context(), chain, int64(m), int64(n)))
			if !slices.Equal(p.file.Path, treeNaiveConsistency(m, digests[:n], true)) {
				t.Fatalf("%d to %d: the path differs from the naive one", m, n)
			}
			if err := p.CheckConsistency(old, head); err != nil {
				t.Fatalf("%d to %d: %v", m, n, err)
			}
			for _, q := range proofDamaged(p) {
				treeWantCode(t, q.CheckConsistency(old, head), fault.Verification, "not-consistent")
			}
			treeWantCode(t, p.CheckConsistency(proofOtherRoot(old), head), fault.Verification, "not-consistent")
			if m > 0 || n == 0 { // every larger tree begins with the empty one
				treeWantCode(t, p.CheckConsistency(old, proofOtherRoot(head)), fault.Verification, "not-consistent")
			}
			if m < n {
				treeWantCode(t, p.CheckConsistency(head, old), fault.Verification, "wrong-tree-size")
			}
		}
	}
}

func TestProofEntryAltered(t *testing.T) {
	chain, digests := proofTestChain(5)
	for _, c := range []struct{ from, to, code string }{
		{`"alice"`, `"mallory"`, "not-included"},
		{`"sequence":7`, `"sequence":8`, "not-included"},
		{`{"n":2}`, `{"n":2.0}`, "payload-mismatch"},
		{`{"n":2}`, `{"n":9,"n":2}`, "duplicate-member"},
		{`"principal_commitment":null`, `"principal_commitment":"mallory"`, "unsigned-member"},
	} {
		p := treeMust(ProveInclusion(t.Context(), chain, 7, 5))
		p.file.Entry = new(strings.Replace(*p.file.Entry, c.from, c.to, 1))
		e, err := p.CheckInclusion(proofBareHead(digests))
		if e != nil {
			t.Errorf("returned an entry with %s", c.to)
		}
		treeWantCode(t, err, fault.Verification, c.code)
	}
}

func TestProofCarriesAnyPayload(t *testing.T) {
	for _, name := range []string{"payloads", "payloads-reformatted", "payloads-non-finite", "payloads-lone-surrogate", "hybrid", "classical-v2"} {
		chain := proofVectorChain(t, "chains/"+name+".json")
		head := headOver(t, chain, headTestPair(1), len(chain))
		for _, line := range chain {
			want := treeMust(ParseEntry(line))
			got, err := proofReread(ProveInclusion(t.Context(), chain, want.Sequence, head.TreeSize)).CheckInclusion(head)
			if err != nil || !bytes.Equal(got.Payload, want.Payload) {
				t.Errorf("%s, sequence %d: %v", name, want.Sequence, err)
			}
		}
	}
}

func TestProofRefusals(t *testing.T) {
	chain, digests := proofTestChain(5)
	ctx, head := t.Context(), proofBareHead(digests)
	inclusion, consistency := treeMust(ProveInclusion(ctx, chain, 1, 5)), treeMust(ProveConsistency(ctx, chain, 2, 5))
	made := func(_ *Proof, err error) error { return err }
	checked := func(_ *Entry, err error) error { return err }
	altered := proofChain{bytes.Replace(chain[0], []byte(`"n":0`), []byte(`"n":1`), 1)}

	treeWantCode(t, made(ProveInclusion(ctx, chain, 2, 5)), fault.Usage, "no-such-sequence")
	treeWantCode(t, made(ProveInclusion(ctx, chain, 13, 4)), fault.Usage, "no-such-sequence")
	treeWantCode(t, made(ProveInclusion(ctx, chain, 1, -1)), fault.Usage, "bad-tree-size")
	treeWantCode(t, made(ProveInclusion(ctx, chain, 1, 6)), fault.Verification, "chain-too-short")
	treeWantCode(t, made(ProveInclusion(ctx, chain[1:], 4, 2)), fault.Verification, "broken-link")
	treeWantCode(t, made(ProveInclusion(ctx, altered, 1, 1)), fault.Verification, "payload-mismatch")
	treeWantCode(t, made(ProveConsistency(ctx, chain, 4, 3)), fault.Usage, "bad-tree-size")
	treeWantCode(t, made(ProveConsistency(ctx, chain, 6, 6)), fault.Verification, "chain-too-short")
	treeWantCode(t, checked(inclusion.CheckInclusion(proofBareHead(digests[:4]))), fault.Verification, "wrong-tree-size")
	treeWantCode(t, checked(inclusion.CheckInclusion(nil)), fault.Usage, "no-head")
	treeWantCode(t, checked(consistency.CheckInclusion(head)), fault.Usage, "wrong-proof-kind")
	treeWantCode(t, checked(new(Proof).CheckInclusion(head)), fault.Usage, "wrong-proof-kind")
	treeWantCode(t, inclusion.CheckConsistency(head, head), fault.Usage, "wrong-proof-kind")
	treeWantCode(t, consistency.CheckConsistency(head, head), fault.Verification, "wrong-tree-size")

	damaged := append(chain[:2:2], []byte("{"))
	if err := made(ProveConsistency(ctx, damaged, 1, 2)); err != nil {
		t.Errorf("read past the tree: %v", err)
	}
	if all := fault.All(made(ProveConsistency(ctx, damaged, 1, 3))); len(all) != 1 || all[0].Kind != fault.Malformed || all[0].Line != 3 {
		t.Errorf("got %v, want a malformed line 3", all)
	}
}

func TestParseProofRefusals(t *testing.T) {
	const good = `{"format":"keyturn-proof-v1","kind":"consistency","old_size":1,"tree_size":1,"path":[]}`
	treeMust(ParseProof([]byte(good)))
	hash := `"` + Digest{}.String() + `"`
	for _, edit := range [][2]string{
		{good, ""}, {good, "null"}, {good, good + good}, {"-v1", ""}, {"consistency", "other"}, {"consistency", "inclusion"},
		{`"old_size":1,`, ""}, {`"old_size":1`, `"old_size":2`}, {`"old_size":1`, `"old_size":-1`}, {`"tree_size":1,`, ""},
		{`,"path":[]`, ""}, {"[]", "null"}, {"[]", "[null]"}, {"[]", "[[]]"}, {"[]", `["00"]`}, {"[]", `[],"path":[]`},
		{"[]", `[],"root":1`}, {"[]", `[],"leaf_index":0`}, {"[]", "[" + strings.Repeat(hash+",", maxProofHashes) + hash + "]"},
		{`consistency","old_size":1`, `inclusion","leaf_index":0,"entry":"{}"`},
	} {
		t.Run(edit[1][:min(len(edit[1]), 20)], func(t *testing.T) {
			_, err := ParseProof([]byte(strings.Replace(good, edit[0], edit[1], 1)))
			treeWantCode(t, err, fault.Malformed, "proof-malformed")
		})
	}
	_, err := ParseProof([]byte(`{"path":{},"format":"keyturn-proof-v2"}`))
	treeWantCode(t, err, fault.Malformed, "newer-format")
	_, err = ParseProof(make([]byte, MaxProofSize+1))
	treeWantCode(t, err, fault.Malformed, "too-large")
}

func FuzzParseProof(f *testing.F) {
	chain, digests := proofTestChain(7)
	old, head := proofBareHead(digests[:3]), proofBareHead(digests)
	consistency := treeMust(ProveConsistency(f.Context(), chain, 3, 7))
	f.Add(treeMust(consistency.Bytes()))
	f.Add(treeMust(treeMust(ProveInclusion(f.Context(), chain, 4, 7)).Bytes()))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := ParseProof(data)
		if err != nil {
			if fault.From(err, 0, "").Kind != fault.Malformed {
				t.Fatalf("not a malformed-input error: %v", err)
			}
			return
		}
		if !bytes.Equal(treeMust(p.Bytes()), treeMust(proofReread(p, nil).Bytes())) {
			t.Fatal("the proof changes when it is written and read")
		}
		if e, err := p.CheckInclusion(head); err == nil && treeMust(e.Digest()) != digests[*p.file.LeafIndex] {
			t.Fatal("accepted an entry that is not in the tree")
		}
		if p.CheckConsistency(old, head) == nil && !slices.Equal(p.file.Path, consistency.file.Path) {
			t.Fatal("accepted a second path")
		}
	})
}
