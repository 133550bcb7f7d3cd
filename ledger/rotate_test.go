package ledger_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

func (c *fileCase) pinned() ledger.RotateOptions {
	return ledger.RotateOptions{Keys: []ledger.Key{{Public: c.a.Public()}}}
}

func (c *fileCase) rotation(from, to key.Signer) func() ([]ledger.Receipt, error) {
	return func() ([]ledger.Receipt, error) { return c.writer(from).Rotate(c.t.Context(), to, c.pinned()) }
}

func (c *fileCase) emergency(old, next key.Signer) func() ([]ledger.Receipt, error) {
	return func() ([]ledger.Receipt, error) {
		return ledger.Emergency(c.t.Context(), c.Store, old.Public(), next, ledger.EmergencyOptions{IncidentID: "INC-7"})
	}
}

// writes requires that do succeeds with n receipts.
func (c *fileCase) writes(n int, do func() ([]ledger.Receipt, error)) []ledger.Receipt {
	c.t.Helper()
	receipts, err := do()
	if err != nil || len(receipts) != n {
		c.t.Fatalf("got %d receipts and %v, want %d", len(receipts), err, n)
	}
	return receipts
}

// bridge leaves a rotation as a crash between its two entries would.
func (c *fileCase) bridge(from, to key.Signer) {
	c.t.Helper()
	c.writes(2, c.rotation(from, to))
	all := c.read()
	c.write(all[:strings.LastIndex(all[:len(all)-1], "\n")+1])
}

func (c *fileCase) types() string {
	var types []string
	for _, e := range ledgertest.Entries(c.t, c) {
		types = append(types, e.EventType[strings.LastIndex(e.EventType, ".")+1:])
	}
	return strings.Join(types, " ")
}

func TestRotate(t *testing.T) {
	for _, alg := range []key.Algorithm{key.Ed25519, key.Hybrid} {
		c := newFileCase(t, alg, 1)
		b, w := c.key("b"), c.writer(c.a)
		again := func() ([]ledger.Receipt, error) {
			return w.Rotate(t.Context(), b, ledger.RotateOptions{Reason: "yearly"})
		}
		receipts := c.writes(2, again)
		if e := c.refusesAppend("key-retired", c.writer(c.a)); !strings.Contains(e.Hint, b.Public().ID()) {
			t.Errorf("the hint is %q", e.Hint)
		}
		receipts = append(receipts, ledgertest.Append(t, w, 1)...)
		c.writes(0, again)
		c.writes(0, c.rotation(c.a, b))
		receipts = append(receipts, c.writes(2, c.rotation(b, writerLabelled{c.key("c"), "vault:2"}))...)
		bridge := string(ledgertest.Intact(t, c, receipts, c.a)[1].Payload)
		if c.types() != "paid planned complete paid planned complete" || c.last().SignerKeyID != "vault:2" ||
			!strings.Contains(bridge, writerEdHex(b)) || !strings.Contains(bridge, "yearly") || strings.Contains(bridge, "new_mldsa65_pub") != (alg == key.Hybrid) {
			t.Errorf("%s: the chain is %s, with the bridge %.300s", alg, c.types(), bridge)
		}
	}
}

func TestRotateRefusals(t *testing.T) {
	c := newFileCase(t, key.Hybrid, 0)
	b, fresh := c.key("b"), c.key("fresh")
	c.refuses("not-found", c.rotation(c.a, b))
	c.write("")
	c.refuses("empty-chain", c.rotation(c.a, b))
	c.refuses("empty-chain", c.emergency(c.a, b))
	ledgertest.Append(t, c.writer(c.a), 1)
	c.writes(2, c.rotation(c.a, b))

	freshEd, freshML := key.SignerHalves(fresh)
	for _, change := range []func(old, next key.Signer) func() ([]ledger.Receipt, error){c.rotation, c.emergency} {
		c.refuses("key-retired", change(b, c.a))
		c.refuses("key-reused", change(b, b))
		c.refuses("scheme-change", change(b, freshEd))
		c.refuses("unsupported-key", change(b, freshML))
		c.refuses("wrong-key", change(c.key("stranger"), fresh))
		for _, used := range []key.Signer{c.a, b} {
			ed, ml := key.SignerHalves(used)
			c.refuses("key-reused", change(b, writerPair(t, ed, freshML)))
			c.refuses("key-reused", change(b, writerPair(t, freshEd, ml)))
		}
		c.refuses("sign-failed", change(b, ledgertest.Signer{Signer: fresh, Before: func(context.Context) error { return errFileInjected }}))
	}
	c.refuses("key-retired", c.rotation(c.a, fresh))
	c.refuses("missing-incident", func() ([]ledger.Receipt, error) {
		return c.writer(b).Emergency(t.Context(), fresh, ledger.EmergencyOptions{})
	})
	c.write(strings.Replace(c.read(), `"order":0`, `"order":9`, 1))
	if e := c.refuses("payload-mismatch", c.rotation(b, fresh)); e.Kind != fault.Verification || e.Path != c.path {
		t.Errorf("the error is %#v", e)
	}
}

func TestRotateCutOffAtEveryByte(t *testing.T) {
	for _, emergency := range []bool{false, true} {
		c := newFileCase(t, key.Ed25519, 1)
		c.Store = ledger.OpenUnsyncedFile(c.path)
		b := c.key("b")
		run, pins, entries := c.rotation(c.a, b), []key.Signer{c.a}, 2
		if emergency {
			run, pins, entries = c.emergency(c.a, b), append(pins, b), 1
		}
		before := c.read()
		c.writes(entries, run)
		after, want := c.read(), c.types()
		for cut := len(before); cut <= len(after); cut++ {
			c.write(after[:cut])
			// A line that lacks only its newline is an entry.
			survived := strings.Count(after[len(before):min(cut+1, len(after))], "\n")
			if ledgertest.Intact(t, c, c.writes(entries-survived, run), pins...); c.types() != want {
				t.Fatalf("cut at %d, the chain became %s", cut, c.types())
			}
		}
	}
}

func TestRotateFinishesAfterTheNewKeyAppends(t *testing.T) {
	for _, byNewKey := range []bool{false, true} {
		c := newFileCase(t, key.Hybrid, 1)
		b := c.key("b")
		c.bridge(c.a, writerLabelled{b, "announced"})
		c.refusesAppend("key-retired", c.writer(c.a))
		c.refusesAppend("wrong-key", c.writer(writerLabelled{c.key("c"), "announced"}))
		receipts, from := ledgertest.Append(t, c.writer(b), 2), c.a
		if byNewKey {
			from = b
		}
		ledgertest.Intact(t, c, append(receipts, c.writes(1, c.rotation(from, b))...), c.a)
		if c.types() != "paid planned paid paid complete" || c.last().SignerKeyID != "announced" {
			t.Errorf("the chain is %s, under the label %s", c.types(), c.last().SignerKeyID)
		}
	}
}

// A rotateRace lets a rival in before each write.
type rotateRace struct {
	ledger.Store
	rival func()
}

func (s rotateRace) Extend(ctx context.Context, build func([]byte) ([][]byte, error)) error {
	s.rival()
	return s.Store.Extend(ctx, build)
}

func TestRotateOvertaken(t *testing.T) {
	for _, rivalFinishes := range []bool{false, true} {
		c := newFileCase(t, key.Ed25519, 1)
		b, own := c.key("b"), 1
		c.bridge(c.a, b)
		if rivalFinishes {
			own = 0
		}
		w := ledgertest.Writer(t, rotateRace{c.Store, func() {
			if rivalFinishes {
				_, _ = c.rotation(c.a, b)()
			}
			ledgertest.Append(t, c.writer(b), 1)
		}}, c.a)
		receipts := c.writes(own, func() ([]ledger.Receipt, error) { return w.Rotate(t.Context(), b, c.pinned()) })
		if ledgertest.Intact(t, c, receipts, c.a); strings.Count(c.types(), "complete") != 1 {
			t.Errorf("the chain is %s", c.types())
		}
	}
}

func TestRotateFinishesABridgeWithoutKeys(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	b := c.key("b")
	c.forge(c.a, "uuid-a", "key.rotation.planned", `{"old_key_id":"uuid-a","new_key_id":"uuid-b"}`, time.Now())
	c.refusesAppend("wrong-key", c.writer(b))
	opts := ledger.RotateOptions{Keys: []ledger.Key{{ID: "uuid-a", Public: c.a.Public()}, {ID: "uuid-b", Public: b.Public()}}}
	c.writes(1, func() ([]ledger.Receipt, error) { return c.writer(c.a).Rotate(t.Context(), b, opts) })
	ledgertest.Append(t, c.writer(b), 1)
	if result, err := ledger.Verify(t.Context(), c, opts.Keys, ledger.VerifyOptions{}); err != nil || result.Reigns[1].Open {
		t.Errorf("Verify gave %+v, %v", result, err)
	}
}

func TestRotateAvoidsATakenLabel(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	b := writerLabelled{c.key("b"), "vault"}
	ledgertest.Append(t, c.writer(writerLabelled{c.a, "vault"}), 1)
	if ledgertest.Intact(t, c, c.writes(2, c.rotation(c.a, b)), c.a); c.last().SignerKeyID != b.Public().ID() {
		t.Errorf("the new key has the label %q", c.last().SignerKeyID)
	}
}

func TestRotateOnFromAnOpenRotation(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	c.bridge(c.a, c.key("b"))
	c.writes(2, c.rotation(c.key("b"), c.key("c")))
	if _, err := ledger.Verify(t.Context(), c, c.pinned().Keys, ledger.VerifyOptions{}); err != nil {
		t.Error(err)
	}
}

func TestEmergencyAfterAThief(t *testing.T) {
	for name, test := range map[string]struct {
		steal    func(c *fileCase)
		outgoing string
		verifies bool
	}{
		"appends": {func(c *fileCase) { ledgertest.Append(c.t, c.writer(c.a), 3) }, "a", true},
		"bridges": {func(c *fileCase) { c.bridge(c.a, c.key("thief")) }, "thief", true},
		"rotates and appends": {func(c *fileCase) {
			c.writes(2, c.rotation(c.a, c.key("thief")))
			ledgertest.Append(c.t, c.writer(c.key("thief")), 3)
		}, "thief", true},
		"tears the tail": {func(c *fileCase) { c.write(c.read() + `{"torn`) }, "a", true},
		"alters an entry": {func(c *fileCase) {
			c.write(strings.NewReplacer(`"order":0`, `"order":9`, `"order":2`, `"order":9`).Replace(c.read()))
		}, "a", false},
		"adds junk": {func(c *fileCase) { c.write(strings.Replace(c.read(), "\n", "\n{junk}\n", 1)) }, "a", false},
		"fakes the emergency": {func(c *fileCase) {
			id := c.key("b").Public().ID()
			c.forge(c.key("thief"), c.key("thief").Public().ID(), "key.rotation.emergency", fmt.Sprintf(`{"old_key_id":"a","new_key_id":%q}`, id), time.Now())
		}, "thief", false},
	} {
		t.Run(name, func(t *testing.T) {
			c := newFileCase(t, key.Ed25519, 3)
			b := c.key("b")
			test.steal(c)
			c.writes(1, c.emergency(c.a, b))
			lines := ledgertest.Lines(t, c)
			for _, want := range []string{`"old_key_id":"` + c.key(test.outgoing).Public().ID(), `"incident_id":"INC-7"`, `"reason":"key compromise"`} {
				if !strings.Contains(lines[len(lines)-1], want) {
					t.Errorf("%s lacks %s", lines[len(lines)-1], want)
				}
			}
			ledgertest.Append(t, c.writer(b), 1)
			c.writes(0, c.emergency(c.a, b))
			if _, err := ledger.Verify(t.Context(), c, append(c.pinned().Keys, ledger.Key{Public: b.Public()}), ledger.VerifyOptions{}); (err == nil) != test.verifies {
				t.Errorf("Verify gave %v", err)
			}
		})
	}
}

func TestEmergencyKeepsAheadOfAThief(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b := c.key("b")
	w := ledgertest.Writer(t, rotateRace{c.Store, func() { c.writes(2, c.rotation(c.a, c.key("thief"))) }}, c.a)
	receipts := c.writes(1, func() ([]ledger.Receipt, error) {
		return w.Emergency(t.Context(), b, ledger.EmergencyOptions{IncidentID: "INC-7"})
	})
	ledgertest.Intact(t, c, receipts, c.a, b)
}

func TestEmergencyAfterTheNewKeyHasSigned(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b := c.key("b")
	c.forge(b, writerEdHex(b), "session.start", "{}", time.Now())
	if ledgertest.Intact(t, c, c.writes(1, c.emergency(c.a, b)), c.a, b); c.last().SignerKeyID != writerEdHex(b) {
		t.Errorf("the label changed to %q", c.last().SignerKeyID)
	}
}

func TestEmergencyOnARunningWriter(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b := c.key("b")
	w := c.writer(ledgertest.Signer{Signer: c.a, Before: func(context.Context) error { return errFileInjected }})
	run := func() ([]ledger.Receipt, error) {
		return w.Emergency(t.Context(), b, ledger.EmergencyOptions{IncidentID: "INC-7"})
	}
	receipts := slices.Concat(c.writes(1, run), ledgertest.Append(t, w, 1), c.writes(0, run),
		c.writes(2, func() ([]ledger.Receipt, error) { return w.Rotate(t.Context(), c.key("c"), ledger.RotateOptions{}) }))
	ledgertest.Intact(t, c, receipts, c.a, b)
}

// The verifier takes an emergency only from a key that no bridge has announced.
func TestEmergencyRefusesAnAnnouncedKey(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b := c.key("b")
	c.bridge(c.a, b)
	c.refuses("key-reused", c.emergency(c.a, b))
	c.writes(1, c.emergency(b, c.key("c")))
}

func TestEmergencyRefusesAKeyAnnouncedByLabel(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	b := c.key("b")
	c.forge(c.a, "uuid-a", "key.rotation.planned", `{"old_key_id":"uuid-a","new_key_id":"uuid-b"}`, time.Now())
	c.forge(b, "uuid-b", "session.start", "{}", time.Now())
	c.refuses("key-reused", c.emergency(c.a, b))
}

func TestEmergencyRefusesAKeyThatAnEmergencyRetired(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b, last := c.key("b"), c.key("c")
	receipts := append(c.writes(1, c.emergency(c.a, b)), c.writes(1, c.emergency(b, last))...)
	c.refuses("key-retired", c.emergency(c.a, b))
	c.refuses("key-retired", c.emergency(last, b))
	ledgertest.Intact(t, c, receipts, c.a, b, last)
}
