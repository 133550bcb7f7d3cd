package ledger

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

func anchorFor(s verifySigner, purposes ...string) trust.Anchor {
	return trust.Anchor{ID: s.label, Public: s.Public(), Purposes: purposes}
}

func revokedAs(reason trust.Reason, a trust.Anchor) trust.Anchor {
	a.Revocation = trust.Revocation{Reason: reason, RevokedAt: verifyEpoch}
	return a
}

func storeOf(list ...trust.Anchor) *trust.Store { return treeMust(trust.NewStore(list...)) }

func codeOf(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, 0, "not-a-fault").Code
}

func TestVerifyUnderATrustStore(t *testing.T) {
	a, b, c := verifyKey("a"), verifyKey("b"), verifyKey("c")
	plain := new(verifyChain).events(a, 2)
	taken := func() *verifyChain { return new(verifyChain).events(a, 2).emergency(a, b) }
	genesis, retired := anchorFor(a), revokedAs(trust.Deprecated, anchorFor(b, Purpose))
	expired := anchorFor(b, Purpose)
	expired.NotAfter = verifyEpoch

	const never = Strict + 1
	for name, test := range map[string]struct {
		chain   *verifyChain
		store   *trust.Store
		code    string // a warning below failsAt
		failsAt Strictness
	}{
		"no purposes":          {taken(), storeOf(genesis, anchorFor(b)), "", never},
		"the ledger purpose":   {taken(), storeOf(anchorFor(a, "publisher", Purpose), anchorFor(b, Purpose)), "", never},
		"a publisher is first": {plain, storeOf(anchorFor(b, "publisher"), genesis), "", never},
		"a publisher begins":   {plain, storeOf(anchorFor(a, "publisher"), anchorFor(b)), "wrong-purpose", Tolerant},
		"only a publisher":     {plain, storeOf(anchorFor(a, "publisher")), "wrong-purpose", Tolerant},
		"a publisher takes over": {
			taken(), storeOf(genesis, anchorFor(b, "publisher")), "wrong-purpose", Tolerant},
		"a publisher is announced": {
			new(verifyChain).events(a, 1).rotate(a, b), storeOf(genesis, anchorFor(b, "publisher")), "wrong-purpose", never},
		"a retired genesis key":     {plain, storeOf(revokedAs(trust.Rotated, anchorFor(a, Purpose))), "", never},
		"a retired key takes over":  {taken(), storeOf(genesis, retired), "key-not-current", Tolerant},
		"an expired key takes over": {taken(), storeOf(genesis, expired), "key-not-current", Tolerant},
		"a retired key without purposes takes over": {
			taken(), storeOf(genesis, revokedAs(trust.Deprecated, anchorFor(b))), "key-not-current", Strict},
		"a current key has followed": {taken().rotate(b, c), storeOf(genesis, retired, anchorFor(c)), "", never},
		"a current key is only announced": {
			taken().plan(b, c), storeOf(genesis, retired, anchorFor(c)), "key-not-current", Tolerant},
		"an unpinned key has followed": {taken().rotate(b, c), storeOf(genesis, retired), "key-not-current", Tolerant},
		"a named ledger purpose": {
			taken(), storeOf(anchorFor(a, "ledger:audit"), anchorFor(b, "ledger:audit")), "", never},
		"a free-form first key": {taken(), storeOf(anchorFor(a, "audit"), anchorFor(b)), "wrong-purpose", never},
		"a free-form key is also a publisher": {
			plain, storeOf(anchorFor(a, "audit", "publisher")), "wrong-purpose", Tolerant},
		"a free-form key is second": {
			plain, storeOf(anchorFor(b, "publisher"), anchorFor(a, "audit")), "wrong-purpose", Tolerant},
		"a free-form key takes over": {taken(), storeOf(genesis, anchorFor(b, "audit")), "wrong-purpose", Tolerant},
		"a retired key becomes the genesis key": {
			plain, storeOf(anchorFor(b, "publisher"), revokedAs(trust.Rotated, genesis)), "key-not-current", Strict},
		"a retired ledger key becomes the genesis key": {
			new(verifyChain).events(b, 1), storeOf(anchorFor(a, "publisher"), retired), "key-not-current", Tolerant},
		"a current key has followed that genesis key": {
			new(verifyChain).events(b, 1).rotate(b, c), storeOf(anchorFor(a, "publisher"), retired, anchorFor(c)), "", never},
		"a stolen key has signed":     {plain, storeOf(revokedAs(trust.Compromised, genesis)), "key-compromised", Firm},
		"a stolen key has not signed": {plain, storeOf(genesis, revokedAs(trust.Compromised, anchorFor(b))), "", never},
		"an unsigned member":          {plain.edited(1, `{`, `{"x":1,`), storeOf(genesis), "unknown-member", Firm},
	} {
		for _, strictness := range []Strictness{Tolerant, Firm, Strict} {
			opts := VerifyOptions{Trust: test.store, Strictness: strictness, At: verifyMinute(100)}
			r, err := Verify(t.Context(), test.chain.source(), nil, opts)
			switch {
			case strictness >= test.failsAt:
				if codeOf(err) != test.code || r.OK {
					t.Errorf("%s, strictness %d: got %v, want %s", name, strictness, err, test.code)
				}
			case err != nil || strings.Join(verifyWarnings(r), " ") != test.code:
				t.Errorf("%s, strictness %d: got %v and the warnings %q", name, strictness, err, verifyWarnings(r))
			}
		}
	}
}

func TestAGivenKeyIsHeldToItsPurposes(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 2).emergency(a, b)
	opts := VerifyOptions{Trust: storeOf(anchorFor(b, "publisher"))}
	verifyExpect(t, chain.source(), verifyPins(a, b), opts, "wrong-purpose", 3)
}

func TestAFreeFormFirstKeyTakesNoLedgerOver(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 2).emergency(a, b)
	store := storeOf(anchorFor(b, "audit"))
	verifyExpect(t, chain.source(), verifyPins(a), VerifyOptions{Trust: store}, "wrong-purpose", 3)
	verifyExpect(t, chain.source(), verifyPins(a, b), VerifyOptions{Trust: store}, "wrong-purpose", 3)
	verifyExpect(t, chain.source(), nil, VerifyOptions{Trust: store, From: 3}, "wrong-purpose", 0)
}

func TestALaterKeyVouchesForATakeover(t *testing.T) {
	a, b, c := verifyKey("a"), verifyKey("b"), verifyKey("c")
	retired := revokedAs(trust.Rotated, anchorFor(b, Purpose))
	store := storeOf(anchorFor(a, Purpose), retired, anchorFor(c, Purpose))
	announced := new(verifyChain).events(a, 2).emergency(a, b).plan(b, c)
	withHead := func(signer verifySigner, size int64) VerifyOptions {
		head := treeMust(SignHead(t.Context(), announced.source(), signer.PrivateKey, signer.label, size, time.Now()))
		return VerifyOptions{Trust: store, Head: head}
	}
	verifyExpect(t, announced.source(), nil, withHead(c, 4), "", 0)
	verifyExpect(t, announced.source(), nil, withHead(c, 2), "key-not-current", 0)
	verifyExpect(t, announced.source(), nil, withHead(b, 4), "key-not-current", 0)
	verifyExpect(t, announced.source(), nil, withHead(a, 4), "key-not-current", 0)

	// The entry that vouches may lie past the range.
	completed := new(verifyChain).events(a, 2).emergency(a, b).rotate(b, c).events(c, 2)
	if r := verifyExpect(t, completed.source(), nil, VerifyOptions{Trust: store, To: 3}, "", 0); r.LastSequence != 3 {
		t.Errorf("the range ends at %d", r.LastSequence)
	}
	verifyExpect(t, announced.source(), nil, VerifyOptions{Trust: store, To: 3}, "key-not-current", 0)

	_, err := Verify(t.Context(), completed.source(), nil, VerifyOptions{Trust: storeOf(anchorFor(a), retired)})
	if hint := fault.From(err, 0, "").Hint; !strings.Contains(hint, c.Public().ID()) {
		t.Errorf("the hint does not name the key to add: %s", hint)
	}
}

func TestCheckSignerWarns(t *testing.T) {
	a := verifyKey("a")
	head := treeMust(SignHead(t.Context(), new(verifyChain).events(a, 1).source(), a.PrivateKey, "a", 1, time.Now()))
	for want, anchor := range map[string]trust.Anchor{
		"":                anchorFor(a),
		"wrong-purpose":   anchorFor(a, "audit"),
		"key-not-current": revokedAs(trust.Rotated, anchorFor(a)),
		"key-compromised": revokedAs(trust.Compromised, anchorFor(a)),
	} {
		warnings, err := head.CheckSigner(storeOf(anchor), SignerOptions{Older: true, At: verifyMinute(1)})
		if got := strings.Join(verifyWarnings(Result{Warnings: warnings}), " "); err != nil || got != want {
			t.Errorf("got %v and the warnings %q, want %q", err, got, want)
		}
	}
}

func TestVerifyWithoutASignature(t *testing.T) {
	a := verifyKey("a")
	one := string(new(verifyChain).events(a, 1).text())
	for _, test := range []struct {
		content string
		codes   [3]string // by strictness
	}{
		{"[]", [3]string{"", "nothing-to-verify", "nothing-to-verify"}},
		{one[:100], [3]string{"nothing-to-verify", "nothing-to-verify", "nothing-to-verify"}},
		{"\x00\x00\x00\x00", [3]string{"nothing-to-verify", "nothing-to-verify", "nothing-to-verify"}},
		{one + one[:100], [3]string{"", "", "torn-line"}},
	} {
		for strictness, code := range test.codes {
			src := ReadFrom("chain", strings.NewReader(test.content))
			verifyExpect(t, src, verifyPins(a), VerifyOptions{Strictness: Strictness(strictness)}, code, 0)
		}
	}
}

func TestHeadsAndSignersUnderATrustStore(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 2)
	head := treeMust(SignHead(t.Context(), chain.source(), b.PrivateKey, "b", 2, time.Now()))
	for _, test := range []struct {
		anchor               trust.Anchor
		alone, chain, signer string
		warnings             []string
	}{
		{anchorFor(b), "", "", "", nil},
		{anchorFor(b, "publisher"), "wrong-purpose", "wrong-purpose", "wrong-purpose", nil},
		{revokedAs(trust.Rotated, anchorFor(b)), "", "", "key-retired", []string{"key-not-current"}},
		{revokedAs(trust.Compromised, anchorFor(b)), "key-compromised", "", "key-retired", []string{"key-compromised"}},
	} {
		store := storeOf(anchorFor(a), test.anchor)
		if _, err := head.VerifyTrusted(store); codeOf(err) != test.alone {
			t.Errorf("VerifyTrusted gave %v, want %q", err, test.alone)
		}
		if err := checkMaySign(store, b.Public()); codeOf(err) != test.signer {
			t.Errorf("checkMaySign gave %v, want %q", err, test.signer)
		}
		r := verifyExpect(t, chain.source(), nil, VerifyOptions{Trust: store, Head: head}, test.chain, 0)
		if !slices.Equal(verifyWarnings(r), test.warnings) {
			t.Errorf("the warnings are %q, want %q", verifyWarnings(r), test.warnings)
		}
	}
}

func TestStandInsAreNamed(t *testing.T) {
	for content, what := range map[string]string{
		"<!DOCTYPE html>\n<html><body>Sign in</body></html>\n":               "web page",
		"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n": "Git LFS pointer",
	} {
		data := []byte(content)
		_, verifyErr := Verify(t.Context(), ReadFrom("chain", bytes.NewReader(data)), verifyPins(verifyKey("a")), VerifyOptions{})
		_, appendErr := findFileEnd(bytes.NewReader(data), int64(len(data)))
		_, headErr := ParseHead(data)
		_, proofErr := ParseProof(data)
		_, eventErr := ParseEvent(data)
		for i, err := range []error{verifyErr, appendErr, headErr, proofErr, eventErr} {
			if err == nil || !strings.Contains(err.Error(), what) {
				t.Errorf("reader %d does not name a %s: %v", i, what, err)
			}
		}
	}
}
