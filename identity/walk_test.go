package identity

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// A step is one walk, with what the steps before it remembered.
type step struct {
	pin      byte
	txts     []string
	outcome  Outcome
	key      byte
	warnings string
}

func TestMemory(t *testing.T) {
	for name, steps := range map[string][]step{
		"withheld hops":      {{'a', chain("abc"), Rotated, 'c', ""}, {'a', chain("ab"), Rotated, 'c', "hop-missing"}, {'b', nil, Rotated, 'c', "hop-missing"}},
		"on from the head":   {{'a', chain("ab"), Rotated, 'b', ""}, {'a', chain("bc"), Rotated, 'c', "hop-missing"}},
		"expired hop":        {{'a', chain("ab"), Rotated, 'b', ""}, {'a', list(expiredHop('a', 'b', 1)), Rotated, 'b', "hop-missing"}},
		"never seen live":    {{'a', list(expiredHop('a', 'b', 1)), Current, 'a', "expired-hop"}},
		"forged expired hop": {{'a', list(spoil(rotationLayout, expiredHop('a', 'b', 1))), Current, 'a', ""}},
		"revoked pin":        {{'a', list(revoke('a')), Revoked, 0, ""}, {'b', nil, Current, 'b', ""}, {'a', chain("ab"), Revoked, 0, ""}},
		"revoked head":       {{'a', append(chain("ab"), revoke('b')), Revoked, 0, ""}, {'a', nil, Revoked, 0, "hop-missing"}, {'b', nil, Revoked, 0, ""}},
		"rival hop":          {{'a', chain("ab"), Rotated, 'b', ""}, {'a', chain("at"), Fork, 0, ""}, {'a', chain("ab"), Fork, 0, ""}},
		"thief first":        {{'a', chain("at"), Rotated, 't', ""}, {'a', chain("ab"), Fork, 0, ""}, {'b', chain("bc"), Rotated, 'c', "earlier-key-forked"}, {'n', nil, Current, 'n', ""}},
		"earlier key":        {{'a', chain("abc"), Rotated, 'c', ""}, {'c', list(revoke('a')), Current, 'c', "earlier-key-revoked"}, {'a', nil, Revoked, 0, ""}},
		"remembered seq":     {{'a', list(hop('a', 'b', 5)), Rotated, 'b', ""}, {'a', list(hop('b', 'c', 5)), SeqRegression, 0, "hop-missing"}},
		"seq put right":      {{'a', list(hop('a', 'b', 5), hop('b', 'c', 5)), SeqRegression, 0, ""}, {'a', list(hop('a', 'b', 5), hop('b', 'c', 6)), Rotated, 'c', ""}},
		"renewed, fresh seq": {{'a', chain("abc"), Rotated, 'c', ""}, {'a', append(chain("bc"), hop('a', 'b', 999)), Rotated, 'c', ""}},
		"back to the pin":    {{'a', chain("ab"), Rotated, 'b', ""}, {'a', chain("ba"), Cycle, 0, "hop-missing"}},
		"keeping up":         {{'a', chain("abcde"), Rotated, 'e', ""}, {'a', chain("abcdefghi"), Rotated, 'i', ""}},
		"retrying is no way": {{'a', chain("abcdef"), TooManyHops, 0, ""}, {'a', chain("abcdef"), TooManyHops, 0, ""}, {'a', chain("abcde"), TooManyHops, 0, ""}},
	} {
		t.Run(name, func(t *testing.T) {
			memory := &Memory{}
			for i, s := range steps {
				before := memory.Bytes()
				r := must(Walk(alice, public(s.pin), s.txts, WalkOptions{Now: now, Memory: memory}))
				if r.Outcome != s.outcome || codes(r.Warnings) != s.warnings || (r.Key != nil) != (s.key != 0) || s.key != 0 && !r.Key.Equal(public(s.key)) {
					t.Fatalf("step %d: got %s %x, warnings %q; want %s %q, %q", i, r.Outcome, r.Key.Bytes(), codes(r.Warnings), s.outcome, s.key, s.warnings)
				}
				if !bytes.Equal(before, memory.Bytes()) {
					t.Fatalf("step %d changed the memory it was given", i)
				}
				if changed := !bytes.Equal(memory.clone(alice).Bytes(), r.Memory.Bytes()); r.Learned != changed {
					t.Fatalf("step %d: Learned = %v", i, r.Learned)
				}
				memory = must(ParseMemory(r.Memory.Bytes()))
			}
		})
	}
}

func TestSignatureChecks(t *testing.T) {
	four := chain("abcde")
	for name, c := range map[string]struct {
		extra                    []string
		checks, skipped, foreign int
	}{
		"four hops":       {nil, 8, 0, 0},
		"duplicates":      {four, 8, 0, 0},
		"reissued":        {list(hop('a', 'b', 999)), 8, 0, 0},
		"off the path":    {append(chain("xyza"), revoke('x')), 8, 0, 0},
		"other subjects":  {list(rotationOf(bob, 'a', 't', 1, now), revocationOf(bob, 'a'), revocationOf(bob, 'a')), 8, 0, 2},
		"junk":            {list("", "v=spf1 -all", "v=spf1 -all", four[0][:100], expiredHop('a', 't', 1)), 8, 4, 0},
		"forged, doubled": {slices.Repeat(list(spoil(revocationLayout, revoke('c'))), 2), 9, 1, 0},
	} {
		e := gather(alice, slices.Concat(four, c.extra), now)
		r := must(e.walk(alice, public('a'), WalkOptions{}))
		if !r.Key.Equal(public('e')) || len(e.verdicts) != c.checks || r.Skipped != c.skipped || r.Foreign != c.foreign {
			t.Errorf("%s: %s after %d checks, %d skipped, %d foreign; want %+v", name, r.Outcome, len(e.verdicts), r.Skipped, r.Foreign, c)
		}
	}
}

// pool holds records that can make every outcome.
func pool() []string {
	txts := list("junk", revoke('c'), revoke('e'), revocationOf(bob, 'a'), spoil(revocationLayout, revoke('a')))
	for _, pair := range strings.Fields("ab bc cd de ac ba db") {
		from, to := pair[0], pair[1]
		live := hop(from, to, uint64(from))
		txts = append(txts, live, hop(from, to, 'b'), expiredHop(from, to, 1), spoil(rotationLayout, live))
	}
	return txts
}

func describe(r Result) string {
	var path []string
	for _, h := range r.Path {
		path = append(path, fmt.Sprint(h.Old.ID(), h.New.ID(), h.Seq, h.Expires, h.Remembered))
	}
	return fmt.Sprint(r.Outcome, r.Key.ID(), path, r.Reason, r.Skipped, r.Foreign, r.Warnings, r.Learned, string(r.Memory.Bytes()))
}

func TestOrderAndRepeatsNeverMatter(t *testing.T) {
	records := rapid.SliceOfN(rapid.SampledFrom(pool()), 1, 14)
	rapid.Check(t, func(t *rapid.T) {
		opts := WalkOptions{Now: now, MaxHops: rapid.IntRange(1, 4).Draw(t, "hops")}
		if rapid.Bool().Draw(t, "remember") {
			opts.Memory = must(Walk(alice, public('a'), records.Draw(t, "earlier"), opts)).Memory
		}
		pin, txts := public(rapid.ByteRange('a', 'c').Draw(t, "pin")), records.Draw(t, "records")
		mixed := rapid.Permutation(slices.Concat(txts, rapid.SliceOf(rapid.SampledFrom(txts)).Draw(t, "repeats"))).Draw(t, "mixed")
		if want, got := describe(must(Walk(alice, pin, txts, opts))), describe(must(Walk(alice, pin, mixed, opts))); got != want {
			t.Fatalf("got %s\nwant %s", got, want)
		}
	})
}

func TestWithholdingChangesNothing(t *testing.T) {
	records := rapid.SliceOfN(rapid.SampledFrom(pool()), 1, 14)
	rapid.Check(t, func(t *rapid.T) {
		txts := records.Draw(t, "records")
		first := must(Walk(alice, public('a'), txts, WalkOptions{Now: now}))
		later := now
		if rapid.Bool().Draw(t, "expired") || first.Outcome == SeqRegression {
			later = now.Add(2 * year) // while live, a copy with a higher seq may end a regression
		}
		served := rapid.SliceOf(rapid.SampledFrom(txts)).Draw(t, "served")
		second := must(Walk(alice, public('a'), served, WalkOptions{Now: later, Memory: first.Memory}))
		if second.Key.ID() != first.Key.ID() {
			t.Fatalf("first %s\nthen %s", describe(first), describe(second))
		}
	})
}

func TestDamagedMemory(t *testing.T) {
	good := string(must(Walk(alice, public('a'), append(chain("ab"), revoke('b')), WalkOptions{Now: now})).Memory.Bytes())
	a, b := fmt.Sprintf("%x", public('a').Bytes()), fmt.Sprintf("%x", public('b').Bytes())
	for _, bad := range []string{
		"", "null", "{}", good[:len(good)/2], good + strings.Repeat(" ", MaxMemorySize),
		`{"format":"keyturn-identity-memory-v1","type":"user","subject":"alice@example.com"}`,
		strings.Replace(good, a, b, 1), strings.Replace(good, a, strings.Repeat("0", 64), 1), strings.Replace(good, a, a[2:], 1),
		strings.Replace(good, `"revoked"`, `"revoke"`, 1), strings.Replace(good, "compromise", "none", 1), strings.Replace(good, "example", "Example", 1),
	} {
		if _, err := ParseMemory([]byte(bad)); code(err) != "bad-memory" {
			t.Errorf("%.300s: got %v", bad, err)
		}
	}
	if _, err := ParseMemory([]byte(`{"format":"keyturn-identity-memory-v2","hops":1}`)); code(err) == "bad-memory" || !strings.Contains(fmt.Sprint(err), "memory-v2") {
		t.Errorf("a newer format: got %v", err)
	}
}

func TestFullMemory(t *testing.T) {
	full := new(Memory).clone(alice)
	for i := range maxRemembered {
		k := rawKey{byte(i), byte(i >> 8)}
		full.hops[k] = []seenHop{{link: link{k, rawKey{31: 1}, 1<<64 - 1, now, now}}}
	}
	if n := len(full.Bytes()); n > MaxMemorySize {
		t.Errorf("a full memory takes %d bytes", n)
	}
	if r, err := Walk(alice, public('a'), chain("ab"), WalkOptions{Now: now, Memory: full}); code(err) != "memory-full" || r.Err() == nil {
		t.Errorf("got %s, %v", r.Outcome, err)
	}
}
