package ledger

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/trust"
)

// A stateCase is a ledger's file and a state file for it.
type stateCase struct {
	*testing.T
	ledger string
	state  string
}

func newStateCase(t *testing.T) stateCase {
	dir := t.TempDir()
	return stateCase{T: t, ledger: filepath.Join(dir, "audit.jsonl"), state: filepath.Join(dir, "state.json")}
}

func writeTestFile(t testing.TB, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// verify stores the chain, and verifies it with the state. A failure must not move the state on.
func (c stateCase) verify(chain *verifyChain, pins []Key, opts VerifyOptions, code string) Result {
	c.Helper()
	writeTestFile(c, c.ledger, chain.text())
	before := c.unmarkedState()
	opts.StateFile = c.state
	result, err := Verify(c.Context(), OpenFile(c.ledger), pins, opts)
	if codeOf(err) != code || result.OK != (err == nil) {
		c.Fatalf("got OK %v and %v, want the code %q", result.OK, err, code)
	}
	if err != nil && !bytes.Equal(before, c.unmarkedState()) {
		c.Fatal("a failure changed the state")
	}
	return result
}

// unmarkedState returns the state file's content, without any mark of a failure.
func (c stateCase) unmarkedState() []byte {
	data, _ := os.ReadFile(c.state)
	seen, err := parseCheckpoint(data)
	if err != nil {
		return data
	}
	seen.Failed = false
	return treeMust(seen.encode())
}

func (c *verifyChain) first(n int) *verifyChain { return &verifyChain{lines: c.lines[:n]} }

// Wherever a verification was interrupted, going on gives what verifying from the start does.
func TestGoingOnEqualsStartingOver(t *testing.T) {
	a, b, c, d := verifyKey("a"), verifyKey("b"), verifyKey("c"), verifyKey("d")
	byA := func(n int) *verifyChain { return new(verifyChain).events(a, n) }
	rotated := func() *verifyChain {
		return byA(4).plan(a, b).events(b, 3).
			rotation(b, typeComplete, rotationPayload{OldKeyID: "a", NewKeyID: "b"}).events(b, 3).
			events(c, 3).emergency(b, c).events(c, 3).rotate(c, d).events(d, 3)
	}
	history := newTestHistory().register(a, auditUse).register(c, auditUse)
	under := func(h testHistory) VerifyOptions { return VerifyOptions{History: h.History, Ledger: "audit"} }
	stolen := storeOf(revokedAs(trust.Compromised, anchorFor(a)), anchorFor(c))
	x, y := verifyKey("xy"), verifyKey("vw")

	for name, test := range map[string]struct {
		chain *verifyChain
		pins  []Key
		opts  VerifyOptions
	}{
		"keys":                  {chain: rotated(), pins: verifyPins(a, c)},
		"a pair":                {chain: new(verifyChain).events(x, 3).rotate(x, y).events(y, 1), pins: verifyPins(x)},
		"a trust store":         {chain: rotated(), opts: VerifyOptions{Trust: stolen}},
		"a history":             {chain: rotated(), opts: under(history)},
		"a seal":                {chain: rotated(), opts: under(history.seal(rotated(), 3))},
		"a head":                {chain: byA(9), pins: verifyPins(a), opts: VerifyOptions{Head: chainHead(byA(9), 4, a)}},
		"a retired key returns": {chain: rotated().emergency(d, a), pins: verifyPins(a, c)},
		"an old key announced":  {chain: rotated().plan(d, b), pins: verifyPins(a, c)},
		"an unpinned key":       {chain: byA(4).emergency(a, b), pins: verifyPins(a)},
		"a broken link":         {chain: byA(7).without(6), pins: verifyPins(a)},
		"changing labels": {
			chain: byA(3).events(a.as("two"), 3).emergency(a.as("two"), c).events(c, 1),
			pins:  []Key{{Public: a.Public()}, {ID: "c", Public: c.Public()}}},
		"a backend's labels": {
			chain: byA(3).events(a.as("vault:1"), 1).events(a, 3).emergency(a.as("vault:1"), c), opts: under(history)},
	} {
		t.Run(name, func(t *testing.T) {
			whole := newStateCase(t)
			writeTestFile(t, whole.ledger, test.chain.text())
			want, wantErr := Verify(t.Context(), OpenFile(whole.ledger), test.pins, test.opts)
			resumed := 0
			for n := 1; n <= len(test.chain.lines); n++ {
				if _, err := Verify(t.Context(), test.chain.first(n).source(), test.pins, test.opts); err != nil {
					continue
				}
				// The state comes once from the run before, and once from a run that read everything.
				fresh := whole
				fresh.state = filepath.Join(t.TempDir(), "state.json")
				fresh.verify(test.chain.first(n), test.pins, test.opts, "")
				whole.verify(test.chain.first(n), test.pins, test.opts, "")
				if !bytes.Equal(treeMust(os.ReadFile(whole.state)), treeMust(os.ReadFile(fresh.state))) {
					t.Fatalf("after %d entries, the state depends on how many runs there were", n)
				}
				got := fresh.verify(test.chain, test.pins, test.opts, codeOf(wantErr))
				if got.Earlier != int64(n) || got.Checked != want.Entries-int64(n) {
					t.Fatalf("after %d entries: %d earlier and %d checked (%s)",
						n, got.Earlier, got.Checked, got.StartedOver)
				}
				got.Earlier = 0
				got.Checked = 0
				if g, w := treeMust(json.Marshal(got)), treeMust(json.Marshal(want)); !bytes.Equal(g, w) {
					t.Fatalf("after %d entries:\ngot  %s\nwant %s", n, g, w)
				}
				resumed++
			}
			if resumed == 0 {
				t.Fatal("no part of the chain verifies")
			}
		})
	}
}

func TestAStateCatchesWhatChangedAtTheEnd(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	byA := func(n int) *verifyChain { return new(verifyChain).events(a, n) }
	signature := treeMust(ParseEntry(byA(5).lines[4])).Signature
	otherSignature := treeMust(ParseEntry(byA(5).lines[3])).Signature
	for name, test := range map[string]struct {
		chain *verifyChain
		code  string
	}{
		"cut":                {byA(4), "chain-truncated"},
		"emptied":            {byA(0), "chain-truncated"},
		"rewritten":          {byA(4).add(a, "forged", "{}"), "chain-rewritten"},
		"rewritten and more": {byA(2).add(a, "forged", "{}").events(a, 9), "chain-rewritten"},
		"its payload":        {byA(6).edited(5, "read", "dear"), "payload-mismatch"},
		"its signature":      {byA(5).edited(5, signature, otherSignature), "bad-signature"},
		"an entry removed":   {byA(6).without(3), "broken-link"},
		"another ledger":     {new(verifyChain).add(a, "other", "{}").events(a, 9), "other-ledger"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newStateCase(t)
			c.verify(byA(5), verifyPins(a), VerifyOptions{}, "")
			c.verify(test.chain, verifyPins(a), VerifyOptions{}, test.code)
			c.verify(test.chain, verifyPins(a), VerifyOptions{}, test.code)
			c.verify(test.chain, verifyPins(a, b), VerifyOptions{Strictness: Strict}, test.code)
			c.verify(byA(6), verifyPins(a), VerifyOptions{}, "")
		})
	}
}

func TestOtherTrustStartsOver(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 6)
	history := newTestHistory().register(a, auditUse).register(b, auditUse)
	under := func(h testHistory) VerifyOptions { return VerifyOptions{History: h.History, Ledger: "audit"} }
	store := VerifyOptions{Trust: storeOf(anchorFor(a), anchorFor(b))}
	for name, test := range map[string]struct{ before, after VerifyOptions }{
		"fewer keys":      {store, VerifyOptions{Trust: storeOf(anchorFor(a))}},
		"a revocation":    {store, VerifyOptions{Trust: storeOf(anchorFor(a), revokedAs(trust.Rotated, anchorFor(b)))}},
		"strictness":      {store, VerifyOptions{Trust: store.Trust, Strictness: Firm}},
		"on request":      {store, VerifyOptions{Trust: store.Trust, Reread: true}},
		"a tamper window": {store, VerifyOptions{Trust: store.Trust, CompromisedSince: verifyEpoch}},
		"an older head":   {store, VerifyOptions{Trust: store.Trust, Head: chainHead(chain, 2, a)}},
		"a pin":           {store, under(history)},
		"a revoked key":   {under(history), under(history.revoke(b, trust.Compromised))},
		"a seal":          {under(history), under(history.seal(chain, 2))},
	} {
		t.Run(name, func(t *testing.T) {
			c := newStateCase(t)
			damaged := chain.edited(3, "read", "dear")
			c.verify(chain, nil, test.before, "")
			if r := c.verify(damaged, nil, test.before, ""); r.Earlier != 6 || r.Checked != 0 {
				t.Fatalf("%d earlier, %d checked", r.Earlier, r.Checked)
			}
			c.verify(damaged, nil, test.after, "payload-mismatch")
			c.verify(chain.first(5), nil, test.after, "chain-truncated")
			if r := c.verify(chain, nil, test.after, ""); r.Checked != 6 || r.StartedOver == "" {
				t.Fatalf("%d checked, and started over because %q", r.Checked, r.StartedOver)
			}
		})
	}
}

func TestAFaultAmongEarlierEntriesIsNotForgotten(t *testing.T) {
	a := verifyKey("a")
	pins := verifyPins(a)
	chain := new(verifyChain).events(a, 7)
	for name, damaged := range map[string]*verifyChain{
		"a changed payload": chain.edited(3, "read", "dear"),
		"a malformed line":  chain.edited(3, "{", "["),
	} {
		t.Run(name, func(t *testing.T) {
			_, found := Verify(t.Context(), damaged.source(), pins, VerifyOptions{})
			c := newStateCase(t)
			c.verify(chain.first(5), pins, VerifyOptions{}, "")
			atFive := treeMust(readState(c.state))
			c.verify(chain.first(6), pins, VerifyOptions{}, "")
			atSix := treeMust(readState(c.state))
			writeTestFile(t, c.state, treeMust(atFive.encode()))

			c.verify(damaged, pins, VerifyOptions{Reread: true}, codeOf(found))
			c.verify(damaged, pins, VerifyOptions{}, codeOf(found))
			// A run that began before the fault was found does not wipe the mark out.
			if err := writeState(t.Context(), c.state, atFive, atSix); err != nil {
				t.Fatal(err)
			}
			c.verify(damaged, pins, VerifyOptions{}, codeOf(found))
			c.verify(chain.first(4), pins, VerifyOptions{}, "chain-truncated")

			if r := c.verify(chain.first(5), pins, VerifyOptions{}, ""); r.Checked != 5 || r.StartedOver == "" {
				t.Fatalf("once it is mended, %d are checked, since %q", r.Checked, r.StartedOver)
			}
			if r := c.verify(chain, pins, VerifyOptions{}, ""); r.Earlier != 5 {
				t.Fatalf("the mark stays: %s", r.StartedOver)
			}
		})
	}
}

func TestAStateFollowsALedgerIntoAnotherForm(t *testing.T) {
	a := verifyKey("a")
	chain := new(verifyChain).events(a, 5)
	c := newStateCase(t)
	c.verify(chain.first(3), verifyPins(a), VerifyOptions{}, "")
	opts := VerifyOptions{StateFile: c.state}
	verifyExpect(t, chain.first(4).source(), verifyPins(a), opts, "", 0)
	verifyExpect(t, chain.first(3).source(), verifyPins(a), opts, "chain-truncated", 0)

	loose := byteOrderMark + "\n " + strings.ReplaceAll(string(chain.text()), "\n", "\r\n\n") + `{"event_id":"01`
	writeTestFile(t, c.ledger, []byte(loose))
	for _, earlier := range []int64{0, 5, 5} {
		r := verifyExpect(t, OpenFile(c.ledger), verifyPins(a), opts, "", 0)
		if r.Earlier != earlier || !reflect.DeepEqual(verifyWarnings(r), []string{"torn-line"}) {
			t.Fatalf("%d earlier, want %d; warnings %v", r.Earlier, earlier, r.Warnings)
		}
	}
}

func TestABadStateFileIsRefusedAndKept(t *testing.T) {
	a := verifyKey("a")
	chain := new(verifyChain).events(a, 3)
	c := newStateCase(t)
	c.verify(chain, verifyPins(a), VerifyOptions{From: 2}, "bad-range")
	c.verify(chain, verifyPins(a), VerifyOptions{}, "")
	good := string(treeMust(os.ReadFile(c.state)))
	for content, code := range map[string]string{
		"":                   "state-malformed",
		"{}":                 "state-malformed",
		good[:len(good)/2]:   "state-malformed",
		string(chain.text()): "state-malformed",
		strings.Replace(good, `"size": 3`, `"size": 5`, 1): "state-malformed",
		strings.Replace(good, "state-v1", "state-v2", 1):   "newer-format",
	} {
		writeTestFile(t, c.state, []byte(content))
		c.verify(chain, verifyPins(a), VerifyOptions{}, code)
	}
	c.state = filepath.Join(t.TempDir(), "missing", "state.json")
	c.verify(chain, verifyPins(a), VerifyOptions{}, "write-failed")
}

func TestASlowerRunDoesNotSetTheStateBack(t *testing.T) {
	a := verifyKey("a")
	chain := new(verifyChain).events(a, 5)
	c := newStateCase(t)
	var states []*checkpoint
	for _, n := range []int{3, 4, 5} {
		c.verify(chain.first(n), verifyPins(a), VerifyOptions{}, "")
		states = append(states, treeMust(readState(c.state)))
	}
	if err := writeState(t.Context(), c.state, states[0], states[1]); err != nil {
		t.Fatal(err)
	}
	c.verify(chain.first(4), verifyPins(a), VerifyOptions{}, "chain-truncated")
}

// No state, even with a good checksum, may crash a verification or bring in a key.
func FuzzStateFile(f *testing.F) {
	a, b, thief := verifyKey("a"), verifyKey("b"), verifyKey("t")
	chain := new(verifyChain).events(a, 3).rotate(a, b).events(b, 3)
	path := filepath.Join(f.TempDir(), "audit.jsonl")
	opts := VerifyOptions{Head: chainHead(chain, 2, a)}
	writeTestFile(f, path, chain.text())
	v, _, err := resumption{keys: verifyPins(a), opts: opts}.verify(f.Context(), OpenFile(path))
	if err != nil {
		f.Fatal(err)
	}
	f.Add(treeMust(v.checkpoint().encode()))
	writeTestFile(f, path, chain.events(thief, 1).text())

	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = parseCheckpoint(data)
		var loose checkpoint
		if json.Unmarshal(data, &loose) != nil {
			return
		}
		data, err := loose.encode()
		if err != nil {
			return
		}
		seen, err := parseCheckpoint(data)
		if err != nil {
			return
		}
		_, _, err = resumption{keys: verifyPins(a), opts: opts, seen: seen}.verify(t.Context(), OpenFile(path))
		if err == nil {
			t.Fatal("an entry by a key that nobody trusts has passed")
		}
	})
}
