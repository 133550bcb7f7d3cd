package ledger

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/trust"
)

// A randomLedger grows by steps that mostly keep the rules, and is judged under changing trust.
type randomLedger struct {
	*rand.Rand
	signers []verifySigner

	chain    verifyChain
	active   verifySigner
	previous verifySigner

	pins []Key
	opts VerifyOptions
}

func newRandomLedger(seed uint64) *randomLedger {
	r := &randomLedger{Rand: rand.New(rand.NewPCG(seed, 0))}
	for _, label := range []string{"a", "b", "c", "d", "e"} {
		r.signers = append(r.signers, verifyKey(label))
	}
	r.active = r.signers[0]
	r.previous = r.active
	r.chain.events(r.active, 1)
	r.chooseTrust()
	return r
}

func (r *randomLedger) oneIn(n int) bool { return r.IntN(n) == 0 }

// successor is mostly the signer after the active one, and sometimes any.
func (r *randomLedger) successor() verifySigner {
	if r.oneIn(5) {
		return r.signers[r.IntN(len(r.signers))]
	}
	i := slices.IndexFunc(r.signers, func(s verifySigner) bool { return s.PrivateKey == r.active.PrivateKey })
	return r.signers[(i+1)%len(r.signers)]
}

func (r *randomLedger) handTo(next verifySigner) {
	r.previous = r.active
	r.active = next
}

func (r *randomLedger) step() {
	next := r.successor()
	switch r.IntN(14) {
	case 0:
		r.chain.plan(r.active, next)
		r.handTo(next)
	case 1:
		r.chain.rotation(r.active, typePlanned, rotationPayload{OldKeyID: r.active.label, NewKeyID: next.label})
		r.handTo(next)
	case 2, 3:
		r.chain.rotation(r.active, typeComplete, rotationPayload{OldKeyID: r.previous.label, NewKeyID: r.active.label})
	case 4:
		r.chain.events(next, r.IntN(3)).emergency(r.active, next)
		r.handTo(next)
	case 5:
		r.chain.events(next, 1)
	case 6:
		labels := []string{r.active.Public().ID(), "vault:" + r.active.label, next.label}
		r.active = r.active.as(labels[r.IntN(len(labels))])
		r.chain.events(r.active, 1)
	case 7:
		r.chain.skip++
		r.chain.clock = verifyMinute(r.Int64N(100))
		r.chain.events(r.active, 1)
	default:
		r.chain.events(r.active, 1+r.IntN(4))
	}
}

// chooseTrust picks keys with or without ids, a trust store or a key history.
func (r *randomLedger) chooseTrust() {
	r.pins = nil
	r.opts = VerifyOptions{Strictness: Strictness(r.IntN(3))}
	trusted := r.signers[:2+r.IntN(4)]
	switch r.IntN(4) {
	case 0:
		r.pins = verifyPins(trusted...)
	case 1:
		for _, s := range trusted {
			r.pins = append(r.pins, Key{Public: s.Public()})
		}
	case 2:
		r.opts.Trust = r.storeOf(trusted)
	default:
		r.opts.History = r.historyOf(trusted).History
		r.opts.Ledger = "audit"
	}
}

func (r *randomLedger) compromisedOr(other trust.Reason) trust.Reason {
	if r.oneIn(2) {
		return trust.Compromised
	}
	return other
}

func (r *randomLedger) storeOf(trusted []verifySigner) *trust.Store {
	var list []trust.Anchor
	for _, s := range trusted {
		anchor := anchorFor(s, Purpose)
		if r.oneIn(6) {
			anchor = revokedAs(r.compromisedOr(trust.Rotated), anchor)
		}
		if r.oneIn(3) {
			anchor.NotAfter = verifyMinute(500)
		}
		list = append(list, anchor)
	}
	return storeOf(list...)
}

func (r *randomLedger) historyOf(trusted []verifySigner) testHistory {
	history := newTestHistory()
	for _, s := range trusted {
		history = history.register(s, auditUse)
	}
	if r.oneIn(2) {
		history = history.revoke(trusted[r.IntN(len(trusted))], r.compromisedOr(trust.Retired))
	}
	if r.oneIn(2) {
		history = history.seal(&r.chain, 1+r.Int64N(int64(len(r.chain.lines))))
	}
	return history
}

// chooseRun changes what may differ from run to run under the same trust: the time and the head.
func (r *randomLedger) chooseRun() {
	r.opts.At = verifyMinute(r.Int64N(1000))
	if r.oneIn(3) {
		r.opts.Head = nil
	}
	if r.oneIn(5) {
		r.opts.Head = chainHead(&r.chain, int64(len(r.chain.lines)), r.active)
	}
}

// verdictOf leaves out what a run that goes on reports differently by design.
func verdictOf(r Result) []byte {
	r.Earlier = 0
	r.Checked = 0
	r.StartedOver = ""
	kept := r.Warnings[:0:0]
	for _, w := range r.Warnings {
		if w.Code != "sequence-gap" && w.Code != "clock-backwards" {
			kept = append(kept, w)
		}
	}
	r.Warnings = kept
	return treeMust(json.Marshal(r))
}

func TestRandomLedgersGetTheSameVerdictWithAState(t *testing.T) {
	const seeds, runs = 30, 16
	passed, failed := 0, 0 // of the runs that went on from the state
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := newRandomLedger(seed)
			c := newStateCase(t)
			for run := range runs {
				before := *r
				for range r.IntN(3) {
					r.step()
				}
				if r.oneIn(10) {
					r.chooseTrust()
				}
				r.chooseRun()
				writeTestFile(t, c.ledger, r.chain.text())
				want, wantErr := Verify(t.Context(), OpenFile(c.ledger), r.pins, r.opts)
				got := c.verify(&r.chain, r.pins, r.opts, codeOf(wantErr))
				if g, w := verdictOf(got), verdictOf(want); !bytes.Equal(g, w) {
					t.Fatalf("run %d:\ngot  %s\nwant %s", run, g, w)
				}
				if got.Earlier > 0 && got.OK {
					passed++
				}
				if got.Earlier > 0 && !got.OK {
					failed++
				}
				if !got.OK {
					*r = before
				}
			}
		})
	}
	if passed < seeds || failed < seeds {
		t.Errorf("of the runs that went on, only %d passed and %d failed", passed, failed)
	}
}
