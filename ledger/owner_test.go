package ledger

import (
	"bytes"
	"context"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

func wantCode(t *testing.T, err error, code string) {
	t.Helper()
	if err == nil || fault.From(err, fault.Malformed, "not-a-fault").Code != code {
		t.Errorf("got %v, want the code %s", err, code)
	}
}

// successiveChains is a source that gives its next chain to each scan, and then keeps to the last.
type successiveChains []*verifyChain

func (s *successiveChains) Scan(ctx context.Context, yield func(Record) error) error {
	chain := (*s)[0]
	if len(*s) > 1 {
		*s = (*s)[1:]
	}
	return chain.source().Scan(ctx, yield)
}

func TestReadEntriesNamesDamageAndATornLine(t *testing.T) {
	t.Parallel()
	chain := new(verifyChain).events(verifyKey("a"), 3)
	read := 0
	count := func(*Entry, Record) error {
		read++
		return nil
	}
	cut := append(chain.text(), `{"event_id":"01`...)
	torn, err := ReadEntries(t.Context(), ReadFrom("chain", bytes.NewReader(cut)), count)
	if err != nil || torn == nil || torn.Code != "torn-line" || read != 3 {
		t.Errorf("read %d entries, with the warning %v and the error %v", read, torn, err)
	}

	damaged := chain.edited(3, `"actor":`, `"actor"`)
	_, err = ReadEntries(t.Context(), damaged.source(), count)
	if e := fault.From(err, fault.Usage, ""); e.Code != "bad-json" || e.Path != "chain" || e.Line != 3 {
		t.Errorf("got %v, want bad JSON at chain:3", err)
	}
	found, err := FindEntry(t.Context(), damaged.source(), func(e *Entry) bool { return e.Sequence == 2 })
	if err != nil || found.Sequence != 2 {
		t.Errorf("FindEntry did not stop before the damage: %v, %v", found, err)
	}
	found, err = FindEntry(t.Context(), chain.source(), func(*Entry) bool { return false })
	if found != nil || err != nil {
		t.Errorf("FindEntry without a match gave %v, %v", found, err)
	}
}

func TestGenesisFirst(t *testing.T) {
	t.Parallel()
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 1).emergency(a, b)
	loneMLDSA := Key{Public: treeMust(key.Generate(key.MLDSA65)).Public()}

	pins := treeMust(GenesisFirst(t.Context(), chain.source(), append(verifyPins(b, a), loneMLDSA)))
	if len(pins) != 2 || pins[0].ID != "a" {
		t.Fatalf("got the pins %v", pins)
	}
	verifyExpect(t, chain.source(), pins, VerifyOptions{}, "", 0)

	_, err := GenesisFirst(t.Context(), chain.source(), verifyPins(b))
	wantCode(t, err, "genesis-unknown")
}

func TestAHeadIsSignedOnlyOverWhatWasVerified(t *testing.T) {
	t.Parallel()
	a, b := verifyKey("a"), verifyKey("b")
	opts := HeadOptions{Keys: verifyPins(a)}
	chain := new(verifyChain).events(a, 2).rotate(a, b)
	grown := new(verifyChain).events(a, 2).rotate(a, b).events(b, 1)

	head, _, err := VerifyAndSignHead(t.Context(), &successiveChains{chain, grown}, b, opts)
	if err != nil || head.TreeSize != 4 || head.LogID != "b" {
		t.Fatalf("got %+v, %v", head, err)
	}
	verifyExpect(t, grown.source(), opts.Keys, VerifyOptions{Head: head}, "", 0)

	_, _, err = VerifyAndSignHead(t.Context(), &successiveChains{chain}, a, opts)
	wantCode(t, err, "wrong-key")
	_, _, err = VerifyAndSignHead(t.Context(), &successiveChains{chain.edited(2, "user-1234", "user-9")}, b, opts)
	wantCode(t, err, "payload-mismatch")
	_, _, err = VerifyAndSignHead(t.Context(), &successiveChains{chain, new(verifyChain).events(b, 4)}, b, opts)
	wantCode(t, err, "chain-changed")
}

func TestAHeadProvesOnlyFromItsOwnChain(t *testing.T) {
	t.Parallel()
	a := verifyKey("a")
	chain := new(verifyChain).events(a, 5)
	other := new(verifyChain).events(verifyKey("b"), 5)
	old := treeMust(SignHead(t.Context(), chain.source(), a, "a", 3, verifyEpoch))
	head := treeMust(SignHead(t.Context(), chain.source(), a, "a", 5, verifyEpoch))

	inclusion := treeMust(head.ProveInclusion(t.Context(), chain.source(), 2))
	if entry, err := inclusion.CheckInclusion(head); err != nil || entry.Sequence != 2 {
		t.Errorf("got %v, %v", entry, err)
	}
	consistency := treeMust(head.ProveConsistency(t.Context(), chain.source(), old))
	if err := consistency.CheckConsistency(old, head); err != nil {
		t.Error(err)
	}

	_, err := head.ProveInclusion(t.Context(), other.source(), 2)
	wantCode(t, err, "not-included")
	_, err = head.ProveConsistency(t.Context(), other.source(), old)
	wantCode(t, err, "not-consistent")
	_, err = head.ProveConsistency(t.Context(), chain.source(), nil)
	wantCode(t, err, "no-head")
}
