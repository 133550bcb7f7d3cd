package ledger_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

func (c *fileCase) announcement(from, to key.Signer) func() ([]ledger.Receipt, error) {
	return func() ([]ledger.Receipt, error) {
		return c.writer(from).Announce(c.t.Context(), ledger.Key{Public: to.Public()}, c.pinned())
	}
}

func (c *fileCase) completion(by key.Signer, opts ledger.RotateOptions) func() ([]ledger.Receipt, error) {
	return func() ([]ledger.Receipt, error) { return c.writer(by).Complete(c.t.Context(), opts) }
}

func TestRotateInTwoSteps(t *testing.T) {
	for _, alg := range []key.Algorithm{key.Ed25519, key.Hybrid} {
		for _, pinned := range []bool{false, true} {
			c := newFileCase(t, alg, 1)
			b := c.key("b")
			var opts ledger.RotateOptions
			if pinned {
				opts = c.pinned()
			}
			c.refuses("no-rotation", c.completion(b, opts))
			receipts := c.writes(1, c.announcement(c.a, b))
			c.writes(0, c.announcement(c.a, b))
			c.refuses("key-retired", c.announcement(c.a, c.key("c")))
			c.refuses("key-retired", c.completion(c.a, opts))
			c.refuses("wrong-key", c.completion(c.key("c"), opts))
			c.refusesAppend("key-retired", c.writer(c.a))

			receipts = append(receipts, ledgertest.Append(t, c.writer(b), 1)...)
			c.refuses("wrong-key", c.completion(c.key("c"), opts))
			receipts = append(receipts, c.writes(1, c.completion(b, opts))...)
			c.writes(0, c.completion(b, opts))
			c.writes(0, c.announcement(c.a, b))
			c.writes(0, c.rotation(c.a, b))
			ledgertest.Intact(t, c, receipts, c.a)
			if c.types() != "paid planned paid complete" {
				t.Errorf("%s: the chain is %s", alg, c.types())
			}
		}
	}
}

func TestCompleteOvertaken(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b := c.key("b")
	c.writes(1, c.announcement(c.a, b))
	w := ledgertest.Writer(t, rotateRace{c.Store, func() { _, _ = c.completion(b, c.pinned())() }}, b)
	c.writes(0, func() ([]ledger.Receipt, error) { return w.Complete(t.Context(), ledger.RotateOptions{}) })
	if c.types() != "paid planned complete" {
		t.Errorf("the chain is %s", c.types())
	}
}

func TestStepsRerunAcrossAFailover(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b := c.key("b")
	c.writes(1, c.announcement(c.a, b))
	old := ledgertest.Writer(t, c.failingOver(1, func() {}), c.a)
	c.writes(1, func() ([]ledger.Receipt, error) {
		return old.Announce(t.Context(), ledger.Key{Public: b.Public()}, c.pinned())
	})
	c.writes(1, c.completion(b, c.pinned()))
	next := ledgertest.Writer(t, c.failingOver(1, func() {}), b)
	receipts := c.writes(1, func() ([]ledger.Receipt, error) { return next.Complete(t.Context(), ledger.RotateOptions{}) })
	ledgertest.Intact(t, c, receipts, c.a)
}

func TestCompleteRefusesAKeyThatTookOver(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	b, intruder := c.key("b"), c.key("intruder")
	c.writes(1, c.announcement(c.a, b))
	c.forge(intruder, b.Public().ID(), "session.start", "{}", time.Now())
	c.refuses("wrong-key", c.completion(intruder, ledger.RotateOptions{}))
	c.refuses("wrong-key", c.completion(b, ledger.RotateOptions{}))
}

func TestAppendAfterABridgeWarns(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	c.writes(1, c.announcement(c.a, c.key("b")))
	var codes []string
	w, err := ledger.NewWriter(c.Store, c.key("b"), ledger.WriterOptions{
		Warn: func(e *fault.Error) { codes = append(codes, e.Code) },
	})
	if err != nil {
		t.Fatal(err)
	}
	ledgertest.Append(t, w, 1)
	if !slices.Equal(codes, []string{"rotation-open"}) {
		t.Errorf("the warnings are %q", codes)
	}
}

func TestKeysPinnedWithoutIDs(t *testing.T) {
	// A step is an entry: its signer, its label, and for a rotation event its kind and two labels.
	type step struct{ signer, label, kind, from, to string }
	start := step{signer: "a", label: "one"}
	bridge := step{"a", "one", "planned", "one", "two"}
	for name, test := range map[string]struct {
		steps []step
		code  string
	}{
		"planned twice": {steps: []step{start, bridge, {"b", "two", "complete", "one", "two"},
			{"b", "two", "planned", "two", "three"}, {signer: "c", label: "three"}}},
		"emergency":              {steps: []step{start, {"c", "two", "emergency", "one", "two"}}},
		"second key begins":      {[]step{{signer: "b", label: "one"}}, "wrong-genesis"},
		"second key just signs":  {[]step{start, {signer: "b", label: "two"}}, "unannounced-key"},
		"second key as first":    {[]step{start, {signer: "b", label: "one"}}, "bad-signature"},
		"second key bridges":     {[]step{start, {"b", "two", "planned", "one", "two"}}, "unannounced-key"},
		"completion alone":       {[]step{start, {"b", "two", "complete", "one", "two"}}, "bad-rotation"},
		"third key as announced": {[]step{start, bridge, {"c", "two", "complete", "one", "two"}}, "unknown-key"},
		"old key as announced":   {[]step{start, bridge, {signer: "a", label: "two"}}, "unknown-key"},
		"old key returns":        {[]step{start, bridge, {signer: "b", label: "two"}, start}, "retired-key"},
		"old key relabelled":     {[]step{start, bridge, {signer: "b", label: "two"}, {signer: "a", label: "x"}}, "unknown-key"},
		"takeover under another key's id": {
			[]step{start, {"b", "key-0123456789abcdef", "emergency", "one", "key-0123456789abcdef"}}, "unknown-key"},
		"another key's id": {[]step{start, {"a", "one", "planned", "one", "key-0123456789abcdef"},
			{signer: "b", label: "key-0123456789abcdef"}}, "unknown-key"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newFileCase(t, key.Ed25519, 0)
			for _, s := range test.steps {
				if s.kind == "" {
					c.forge(c.key(s.signer), s.label, "paid", "{}", time.Now())
					continue
				}
				payload := fmt.Sprintf(`{"old_key_id":%q,"new_key_id":%q}`, s.from, s.to)
				c.forge(c.key(s.signer), s.label, "key.rotation."+s.kind, payload, time.Now())
			}
			pins := []ledger.Key{{Public: c.a.Public()}, {Public: c.key("b").Public()}, {Public: c.key("c").Public()}}
			code := ""
			if _, err := ledger.Verify(t.Context(), c, pins, ledger.VerifyOptions{}); err != nil {
				code = fault.From(err, fault.Usage, "other").Code
			}
			if code != test.code {
				t.Errorf("the code is %q, want %q", code, test.code)
			}
		})
	}
}
