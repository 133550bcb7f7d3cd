package ledger

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A testHistory is a key history with one maintainer. Each method returns a longer one.
type testHistory struct{ *trust.History }

// historyMaintainer is the ML-DSA half of verifyKey("zm").
var historyMaintainer = treeMust(key.NewPrivateKey(key.MLDSA65, []byte(strings.Repeat("m", 32))))

func newTestHistory() testHistory {
	policy := treeMust(trust.NewPolicy("acme", nil))
	if err := policy.Add(trust.NewKey(historyMaintainer.Public(), trust.Maintainer)); err != nil {
		panic(err)
	}
	return testHistory{new(trust.History)}.with(trust.Proposal{Policy: policy})
}

func (h testHistory) with(p trust.Proposal, newcomers ...key.Signer) testHistory {
	if p.Policy == nil {
		p.Policy = h.Policy()
	}
	record := treeMust(h.ProposeChange(p, verifyEpoch))
	for _, signer := range append(newcomers, historyMaintainer) {
		if err := record.Sign(context.Background(), signer); err != nil {
			panic(err)
		}
	}
	return testHistory{treeMust(h.Extend(record))}
}

func (h testHistory) register(s verifySigner, use trust.Use) testHistory {
	k := trust.NewServiceKey(s.Public(), use)
	k.ID = s.label
	return h.with(trust.Proposal{ServiceKeys: []trust.ServiceKey{k}}, s.PrivateKey)
}

func (h testHistory) revoke(s verifySigner, reason trust.Reason) testHistory {
	k, _ := h.ServiceKey(s.label)
	k.Revoked = true
	k.RevokedAt = verifyEpoch
	k.Reason = reason
	return h.with(trust.Proposal{ServiceKeys: []trust.ServiceKey{k}})
}

func (h testHistory) seal(c *verifyChain, size int64) testHistory {
	seal := trust.LedgerSeal{Ledger: "audit", Size: size, Root: chainHead(c, size, verifyKey("a")).RootHash}
	return h.with(trust.Proposal{Seals: []trust.Subject{seal.Subject()}})
}

func chainHead(c *verifyChain, size int64, s verifySigner) *Head {
	return treeMust(SignHead(context.Background(), c.source(), s.PrivateKey, s.label, size, time.Now()))
}

func statesOf(r Result) string {
	var parts []string
	for _, s := range r.Stretches {
		parts = append(parts, fmt.Sprintf("%s %d-%d", s.State, s.From, s.To))
	}
	return strings.Join(parts, ", ")
}

const auditUse trust.Use = "ledger:audit"

func TestVerifyUnderAHistory(t *testing.T) {
	a, b, c := verifyKey("a"), verifyKey("b"), verifyKey("c")
	byA := func(n int) *verifyChain { return new(verifyChain).events(a, n) }
	base := newTestHistory().register(a, auditUse)
	both := base.register(b, auditUse)
	stolen := both.revoke(a, trust.Compromised)
	retiredB := both.revoke(b, trust.Retired)
	planned := byA(2).rotate(a, b).events(b, 1)
	taken := byA(2).emergency(a, b).events(b, 1)
	rewritten := byA(1).add(a, "forged", "{}").events(a, 3)
	claimsAPlan := byA(3).rotation(b, typeComplete, rotationPayload{OldKeyID: "a", NewKeyID: "b"}).edited(3, "read", "x")

	for name, test := range map[string]struct {
		chain    *verifyChain
		history  testHistory
		from, to int64
		code     string
		at       int64
		states   string
		warning  string
	}{
		"planned":   {chain: planned, history: base, states: "signed 1-3, signed 4-5"},
		"emergency": {chain: taken, history: both, states: "signed 1-2, signed 3-4"},
		"under a backend's label": {
			chain: byA(2).emergency(a, b.as("vault:2")), history: both, states: "signed 1-2, signed 3-3"},
		"a stolen key under a new label": {
			chain: byA(2).emergency(a, b.as("x")), history: both.revoke(b, trust.Compromised),
			code: "key-compromised", at: 3, states: "signed 1-2, suspect 3-3"},
		"unregistered":        {chain: taken, history: base, code: "unknown-key", at: 3},
		"a later key begins":  {chain: new(verifyChain).events(b, 1), history: both, code: "wrong-genesis", at: 1},
		"partly sealed":       {chain: byA(4), history: base.seal(byA(4), 1).seal(byA(4), 3), states: "sealed 1-3, signed 4-4"},
		"cut":                 {chain: byA(2), history: base.seal(byA(3), 3), code: "chain-truncated"},
		"cut past the range":  {chain: byA(2), history: base.seal(byA(3), 3), to: 1, code: "chain-truncated"},
		"rewritten":           {chain: rewritten, history: base.seal(byA(3), 3), code: "root-mismatch"},
		"rewritten before":    {chain: rewritten, history: base.seal(byA(3), 3), from: 5, code: "root-mismatch"},
		"rewritten after":     {chain: rewritten, history: base.seal(byA(3), 3), to: 1, code: "root-mismatch"},
		"only the last holds": {chain: rewritten, history: base.seal(byA(3), 3).seal(rewritten, 5), code: "root-mismatch"},
		"sealed damage before the range": {
			chain: byA(5).edited(2, "read", "x"), history: base.seal(byA(3), 3), from: 4, code: "root-mismatch"},
		"stolen": {chain: taken, history: stolen, code: "key-compromised", at: 1, states: "suspect 1-2, signed 3-4"},
		"stolen and partly sealed": {
			chain: taken, history: stolen.seal(taken, 1), code: "key-compromised", at: 2,
			states: "sealed 1-1, suspect 2-2, signed 3-4"},
		"stolen and sealed":       {chain: taken, history: stolen.seal(taken, 2), states: "sealed 1-2, signed 3-4"},
		"a range after the theft": {chain: taken, history: stolen, from: 3, states: "signed 3-4"},
		"a sealed range":          {chain: taken, history: stolen.seal(taken, 1), to: 1, states: "sealed 1-1"},
		"announced by a stolen key, at two removes": {
			chain:   byA(2).rotate(a, b).rotate(b, c),
			history: base.seal(planned, 3).revoke(a, trust.Compromised), from: 6,
			code: "key-compromised", at: 6, states: "suspect 6-6"},
		"announced by a stolen key, and registered": {
			chain: planned, history: stolen.seal(planned, 3), states: "sealed 1-3, signed 4-5"},
		"a retired key takes over": {
			chain: taken, history: retiredB, code: "key-not-current", at: 3, states: "signed 1-2, suspect 3-4"},
		"a retired key claims a lost announcement": {
			chain: claimsAPlan, history: retiredB, from: 4, code: "key-not-current", at: 4, states: "suspect 4-4"},
		"a sealed takeover": {chain: taken, history: retiredB.seal(taken, 4), states: "sealed 1-2, sealed 3-4"},
		"a current key follows past the range": {
			chain: byA(2).emergency(a, b).rotate(b, c), history: retiredB.register(c, auditUse), to: 3,
			states: "signed 1-2, signed 3-3"},
		"the end rests on a retired key": {
			chain: planned, history: base.revoke(a, trust.Retired), states: "signed 1-3, signed 4-5",
			warning: "key-not-current"},
		"a retired key rewrites what is sealed": {
			chain: byA(6), history: base.seal(planned, 4).revoke(a, trust.Retired), code: "root-mismatch"},
	} {
		t.Run(name, func(t *testing.T) {
			opts := VerifyOptions{History: test.history.History, Ledger: "audit", From: test.from, To: test.to}
			result := verifyExpect(t, test.chain.source(), nil, opts, test.code, test.at)
			if got := statesOf(result); got != test.states {
				t.Errorf("got %q, want %q", got, test.states)
			}
			if got := strings.Join(verifyWarnings(result), " "); test.from == 0 && got != test.warning {
				t.Errorf("got the warnings %q, want %q", got, test.warning)
			}
		})
	}
}

func TestAKeyOfAnotherUseSignsNoLedger(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	base := newTestHistory().register(a, auditUse)
	uses := []trust.Use{"ledger:other", trust.ArtifactUse, "artifact:audit", trust.RevocationsUse, trust.RequestUse}
	for _, use := range uses {
		opts := VerifyOptions{History: base.register(b, use).History, Ledger: "audit"}
		begun := new(verifyChain).events(b, 1)
		verifyExpect(t, begun.source(), nil, opts, "wrong-purpose", 1)
		verifyExpect(t, new(verifyChain).events(a, 1).emergency(a, b).source(), nil, opts, "wrong-purpose", 2)
		verifyExpect(t, new(verifyChain).rotate(a, b).source(), nil, opts, "wrong-purpose", 2)
		if _, _, err := chainHead(begun, 1, b).CheckHistory(opts.History, "audit", SignerOptions{}); codeOf(err) != "wrong-purpose" {
			t.Errorf("a head by a key for %s: %v", use, err)
		}
	}
	pair := verifyKey("xy")
	opts := VerifyOptions{History: newTestHistory().register(pair, auditUse).History, Ledger: "audit"}
	verifyExpect(t, new(verifyChain).rotate(pair, verifyKey("zm")).source(), nil, opts, "wrong-purpose", 2)
}

func TestHistoryOptionsAreChecked(t *testing.T) {
	a := verifyKey("a")
	chain := new(verifyChain).events(a, 1)
	history := newTestHistory().register(a, auditUse).History
	verifyExpect(t, chain.source(), nil, VerifyOptions{History: history}, "unknown-ledger", 0)
	verifyExpect(t, chain.source(), nil, VerifyOptions{History: history, Ledger: "x"}, "unknown-ledger", 0)
	verifyExpect(t, chain.source(), nil, VerifyOptions{Ledger: "audit"}, "no-history", 0)
	verifyExpect(t, chain.source(), verifyPins(a), VerifyOptions{History: history, Ledger: "audit"}, "usage", 0)
}

func TestPrepareSeal(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 3).emergency(a, b)
	sound := newTestHistory().register(a, auditUse).register(b, auditUse).seal(chain, 1)
	stolen := sound.revoke(a, trust.Compromised)
	prepare := func(c *verifyChain, h testHistory, to int64, agree, code string) SealPlan {
		t.Helper()
		plan, err := PrepareSeal(t.Context(), c.source(), SealOptions{History: h.History, Ledger: "audit", To: to, Agree: agree})
		if codeOf(err) != code {
			t.Fatalf("got %v, want %q", err, code)
		}
		return plan
	}
	for size := int64(1); size <= 4; size++ {
		plan := prepare(chain, sound, size, "", "")
		if plan.Seal.Size != size || plan.Seal.Root != chainHead(chain, size, a).RootHash || plan.AlreadySealed != (size == 1) {
			t.Errorf("up to %d: %+v", size, plan)
		}
	}
	token := prepare(chain, stolen, 0, "", "review-needed").Token
	prepare(chain, stolen, 0, token, "")
	prepare(chain, stolen, 3, token, "review-needed")
	prepare(new(verifyChain).events(a, 4), stolen, 0, token, "review-needed")
	prepare(chain.without(3), stolen, 0, token, "broken-link")

	// The token does not agree to entries that became suspect after it was given.
	prepare(chain, stolen.revoke(b, trust.Compromised), 0, token, "review-needed")

	// Whoever finds a lost key can write another ending, so that is not sealed unasked.
	lost := newTestHistory().register(a, auditUse).revoke(a, trust.Lost)
	ending := new(verifyChain).events(a, 4)
	prepare(ending, lost, 0, prepare(ending, lost, 0, "", "review-needed").Token, "")

	// A withdrawal is for good, so a second seal of the same head would protect nothing.
	withdrawal := trust.Withdrawal{Subject: prepare(chain, sound, 3, "", "").Seal.Subject(), Reason: "a mistake"}
	withdrawn := sound.seal(chain, 3).with(trust.Proposal{Withdrawals: []trust.Withdrawal{withdrawal}})
	prepare(chain, withdrawn, 3, "", "withdrawn")
	prepare(chain, withdrawn, 4, "", "")
	prepare(chain, withdrawn.seal(chain, 4), 3, "", "")
}

func TestCheckAHeadUnderAHistory(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 2).rotate(a, b)
	base := newTestHistory().register(a, auditUse)
	stolen := base.revoke(a, trust.Compromised)
	altered := chainHead(chain, 4, b)
	altered.Timestamp++
	for name, test := range map[string]struct {
		head    *Head
		history testHistory
		code    string
	}{
		"registered":         {chainHead(chain, 2, a), base, ""},
		"announced":          {chainHead(chain, 4, b), base, "head-bad-signature"},
		"announced, sealed":  {chainHead(chain, 4, b), base.seal(chain, 4), ""},
		"altered, sealed":    {altered, base.seal(chain, 4), "head-bad-signature"},
		"stolen":             {chainHead(chain, 2, a), stolen.seal(chain, 1), "key-compromised"},
		"stolen, sealed":     {chainHead(chain, 2, a), stolen.seal(chain, 2), ""},
		"contradicts a seal": {chainHead(new(verifyChain).events(a, 4), 4, a), base.seal(chain, 4), "root-mismatch"},
	} {
		sealed, _, err := test.head.CheckHistory(test.history.History, "audit", SignerOptions{})
		wantSealed := test.code == "" && slices.Contains(strings.Fields(name), "sealed")
		if codeOf(err) != test.code || sealed != wantSealed {
			t.Errorf("%s: sealed %v, %v", name, sealed, err)
		}
	}
}

func BenchmarkVerifyUnderAHistory(b *testing.B) {
	a := verifyKey("a")
	chain := new(verifyChain).events(a, 5000)
	history := newTestHistory().register(a, auditUse)
	for name, opts := range map[string]VerifyOptions{
		"store":    {Trust: history.Store()},
		"unsealed": {History: history.History, Ledger: "audit"},
		"sealed":   {History: history.seal(chain, 5000).History, Ledger: "audit"},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				treeMust(Verify(b.Context(), chain.source(), nil, opts))
			}
		})
	}
}
