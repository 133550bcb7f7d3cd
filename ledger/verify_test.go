package ledger

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
)

func TestVerifyCatchesEveryCorruptMember(t *testing.T) {
	for _, s := range []verifySigner{verifyKey("a"), verifyKey("ax")} {
		chain := new(verifyChain).events(s, 3)
		for n, line := range chain.lines {
			if !treeMust(ParseEntry(line)).SignedBy(s.Public()) {
				t.Fatal("an intact entry is not SignedBy its key")
			}
			var members map[string]jsontext.Value
			if err := json.Unmarshal(line, &members); err != nil || len(members) != 28 {
				t.Fatal(len(members), err)
			}
			for name, value := range members {
				was := fmt.Sprintf("%q:%s", name, value)
				damage := []string{was + "," + was, strings.Replace(was, string(value), `""`, 1)}
				if value.Kind() != 'n' {
					changed := bytes.Clone(value)
					changed[len(changed)/2] ^= 1
					damage = append(damage, fmt.Sprintf("%q:%s", name, changed), fmt.Sprintf("%q:null", name))
				}
				if strings.HasPrefix(name, "tsa_") { // not signed
					damage = damage[:1]
				}
				for _, now := range damage {
					bad := chain.edited(n+1, was, now)
					result, err := Verify(t.Context(), bad.source(), verifyPins(s), VerifyOptions{})
					if err == nil || result.OK || result.Entries != int64(n) || fault.From(err, 0, "").Line != n+1 {
						t.Errorf("line %d with %.90s: %d entries passed, %v", n+1, now, result.Entries, err)
					}
					if e, err := ParseEntry(bad.lines[n]); err == nil && e.SignedBy(s.Public()) {
						t.Errorf("line %d with %.90s is still SignedBy its key", n+1, now)
					}
				}
			}
		}
	}
}

func TestVerifyKeys(t *testing.T) {
	a, b, c := verifyKey("a"), verifyKey("b"), verifyKey("c")
	ax, ay, bx, by := verifyKey("ax"), verifyKey("ay"), verifyKey("bx"), verifyKey("by")
	start := func(s verifySigner) *verifyChain { return new(verifyChain).events(s, 1) }
	byID := rotationPayload{OldKeyID: "a", NewKeyID: "b"}
	for name, tt := range map[string]struct {
		chain *verifyChain
		pins  []Key
		code  string
		at    int64
	}{
		"bridges are followed":        {start(a).rotate(a, b).rotate(b, c).events(c, 1), verifyPins(a), "", 0},
		"pairs are followed":          {start(ax).rotate(ax, by), verifyPins(ax), "", 0},
		"a bare key is followed":      {start(a).rotate(a, b), verifyPins(a.as("")), "", 0},
		"a key's own names":           {start(a).events(a.as(a.Public().ID()), 1).events(a.as(hex.EncodeToString(a.Public().Bytes())), 1), verifyPins(a), "", 0},
		"any first label":             {start(a.as("x")).events(a.as("x"), 1), verifyPins(a), "", 0},
		"no second label":             {start(a).events(a.as("x"), 1), verifyPins(a), "unknown-key", 2},
		"any label for a bare key":    {start(a).events(a.as("x"), 1), verifyPins(a.as("")), "", 0},
		"emergency from a bare key":   {start(a).events(a.as("x"), 1).emergency(a.as("x"), b), verifyPins(a.as(""), b), "", 0},
		"unpinned emergency":          {start(a).emergency(a, b), verifyPins(a.as("")), "unknown-key", 2},
		"bridge without bytes":        {start(a).rotation(a, typePlanned, byID).events(b, 1), verifyPins(a), "unknown-key", 3},
		"emergency over a bridge":     {start(a).rotation(a, typePlanned, byID).emergency(b, c), verifyPins(a, c), "", 0},
		"bridge against a pin":        {start(a).rotate(a, c.as("b")), verifyPins(a, b), "bad-rotation", 2},
		"bridge to itself":            {start(a).rotate(a, a.as("z")), verifyPins(a), "bad-rotation", 2},
		"bridge back":                 {start(a).rotate(a, b).rotate(b, a.as("z")), verifyPins(a), "bad-rotation", 4},
		"bridge to another scheme":    {start(a).rotate(a, by), verifyPins(a), "bad-rotation", 2},
		"bridge keeps Ed25519":        {start(ax).rotate(ax, ay), verifyPins(ax), "bad-rotation", 2},
		"bridge keeps ML-DSA":         {start(ax).rotate(ax, bx), verifyPins(ax), "bad-rotation", 2},
		"bridge without ids":          {start(a).add(a, typePlanned, `{}`), verifyPins(a), "bad-rotation", 2},
		"emergency keeps a half":      {start(ax).emergency(ax, bx), verifyPins(ax, bx), "retired-key", 2},
		"emergency to another scheme": {start(a).emergency(a, by), verifyPins(a, by), "scheme-mismatch", 2},
		"emergency names another":     {start(a).emergency(c, b), verifyPins(a, b, c), "bad-rotation", 2},
		"retired under a new label":   {start(a).rotate(a, b).emergency(b, a.as("z")), verifyPins(a, a.as("z")), "retired-key", 4},
		"two changes":                 {start(a).events(b, 1).emergency(b, c), verifyPins(a, b, c), "unannounced-key", 2},
		"bridge before the emergency": {start(a).events(b, 1).rotate(b, c), verifyPins(a, b), "unannounced-key", 2},
		"genesis is not first":        {start(a), verifyPins(b, a), "wrong-genesis", 1},
		"one id for two keys":         {start(a), verifyPins(a, b.as("a")), "ambiguous-key", 0},
		"no keys":                     {start(a), nil, "no-keys", 0},
		"a nil key":                   {start(a), []Key{{ID: "a"}}, "unsupported-key", 0},
	} {
		t.Run(name, func(t *testing.T) {
			result := verifyExpect(t, tt.chain.source(), tt.pins, VerifyOptions{}, tt.code, tt.at)
			if tt.at > 0 && result.Entries != tt.at-1 {
				t.Errorf("%d entries passed before sequence %d", result.Entries, tt.at)
			}
		})
	}
}

func TestVerifyReigns(t *testing.T) {
	a, b, c, d := verifyKey("a"), verifyKey("b"), verifyKey("c"), verifyKey("d")
	chain := new(verifyChain).events(a, 2).rotate(a, b).events(c, 1).emergency(b, c).plan(c, d)
	result := verifyExpect(t, chain.source(), verifyPins(a, c), VerifyOptions{}, "", 0)
	var got []string
	for _, r := range result.Reigns {
		got = append(got, fmt.Sprint(r.Key.ID, " ", r.From, r.To, " ", r.Began, "/", r.Ended, "/", r.IncidentID, " ", r.Pinned, r.Open))
	}
	want := []string{"a 1 3 genesis/planned/ true false", "b 4 4 planned/emergency/ false false", "c 5 7 emergency/planned/INC-1 true false", "d 0 0 planned// false true"}
	if !slices.Equal(got, want) || result.LastDigest.String() != chain.prior || !result.Reigns[0].Latest.Equal(verifyMinute(3)) {
		t.Errorf("got %q, last digest %s", got, result.LastDigest)
	}
	if out := string(treeMust(json.Marshal(result))); !strings.Contains(out, d.Public().Fingerprint().String()) {
		t.Errorf("the JSON lacks a followed key: %s", out)
	}
}

// A long chain passes through tables, batches, and guesses that a rotation makes wrong.
func TestVerifyLongChain(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 2000).rotate(a, b.as("next")).events(b.as("next"), 1000)
	if result := verifyExpect(t, chain.source(), verifyPins(a), VerifyOptions{}, "", 0); result.Entries != 3002 {
		t.Errorf("%d entries", result.Entries)
	}
	for _, n := range []int{1, 256, 257, 1900, 2001, 2002, 3002} {
		other := treeMust(ParseEntry(chain.lines[10])).Signature
		bad := chain.edited(n, treeMust(ParseEntry(chain.lines[n-1])).Signature, other)
		verifyExpect(t, bad.source(), verifyPins(a), VerifyOptions{}, "bad-signature", int64(n))
	}

	t.Run("a verdict under the guessed key is not used for another", func(t *testing.T) {
		chain := new(verifyChain).events(a, 1).events(a.as("x"), 2000).events(a, 1).plan(a, b.as("x")).events(a.as("x"), 1)
		verifyExpect(t, chain.source(), verifyPins(a.as("")), VerifyOptions{}, "bad-signature", 2004)
	})
	t.Run("cancelled", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if result, err := Verify(ctx, chain.source(), verifyPins(a), VerifyOptions{}); result.OK || !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}

func TestVerifyWarnings(t *testing.T) {
	a := verifyKey("a")
	chain := new(verifyChain)
	for range 20 {
		chain.events(a, 1).skip++
	}
	text := chain.text()
	result := verifyExpect(t, ReadFrom("", bytes.NewReader(text[:len(text)-9])), verifyPins(a), VerifyOptions{}, "", 0)
	if got, want := verifyWarnings(result), append(slices.Repeat([]string{"sequence-gap"}, 6), "torn-line"); !slices.Equal(got, want) || result.Entries != 19 {
		t.Errorf("%d entries, warnings %v", result.Entries, got)
	}
}

func TestVerifyRange(t *testing.T) {
	a, b, c := verifyKey("a"), verifyKey("b"), verifyKey("c")
	// a signs 1 to 3, b 4 to 6, and c 7 to 10, with its emergency at 8.
	chain := new(verifyChain).events(a, 2).rotate(a, b).events(b, 2).events(c, 1).emergency(b, c).events(c, 2)
	pins := verifyPins(a, c)
	for from := int64(1); from <= 10; from++ {
		for to := from; to <= 10; to++ {
			r := verifyExpect(t, chain.source(), pins, VerifyOptions{From: from, To: to}, "", 0)
			if r.Entries != to-from+1 || r.FirstSequence != from || r.LastSequence != to || slices.Contains(verifyWarnings(r), "range-start") != (from > 1) {
				t.Errorf("%d to %d: %+v", from, to, r)
			}
		}
	}
	gap := new(verifyChain).events(a, 2)
	gap.skip = 2
	gap.events(a, 2)
	forged := chain.edited(3, `"svc/records"`, `"x"`)
	for name, tt := range map[string]struct {
		chain    *verifyChain
		pins     []Key
		from, to int64
		code     string
		at       int64
	}{
		"changed before":            {chain.edited(2, `"n":1`, `"n":7`), pins, 5, 0, "", 0},
		"first entry changed":       {chain.edited(1, `"n":0`, `"n":7`), pins, 2, 0, "", 0},
		"unreadable before":         {chain.edited(2, `read`, "\xff"), pins, 3, 0, "", 0},
		"removed before":            {chain.without(4), pins, 5, 0, "", 0},
		"renumbered before":         {chain.edited(2, `"sequence":2`, `"sequence":6`), pins, 5, 0, "", 0},
		"changed after":             {chain.edited(6, `read`, `x`), pins, 2, 5, "", 0},
		"changed within":            {chain.edited(6, `read`, `x`), pins, 5, 9, "payload-mismatch", 6},
		"first of range changed":    {chain.edited(5, `read`, `x`), pins, 5, 0, "payload-mismatch", 5},
		"first of range removed":    {chain.without(5), pins, 5, 0, "broken-link", 6},
		"first of range unreadable": {chain.edited(5, `{`, `x`), pins, 5, 0, "bad-json", 0},
		"last of range removed":     {chain.without(5), pins, 2, 5, "broken-link", 6},
		"forged bridge":             {forged, pins, 5, 0, "unknown-key", 5},
		"forged bridge, key pinned": {forged, verifyPins(a, b, c), 4, 0, "", 0},
		"only the last key pinned":  {chain, verifyPins(c), 8, 0, "", 0},
		"the start is not there":    {&verifyChain{lines: chain.lines[6:]}, pins, 7, 0, "", 0},
		"emergency never comes":     {&verifyChain{lines: chain.lines[:7]}, pins, 7, 7, "unannounced-key", 7},
		"retired before":            {new(verifyChain).events(a, 1).rotate(a, b).events(a, 2), pins, 5, 0, "retired-key", 5},
		"ends before From":          {chain, pins, 11, 0, "range-not-reached", 0},
		"ends before To":            {chain, pins, 9, 11, "range-not-reached", 0},
		"empty":                     {new(verifyChain), pins, 1, 0, "range-not-reached", 0},
		"starts in a gap":           {gap, pins, 3, 0, "", 0},
		"ends in a gap":             {gap, pins, 2, 3, "", 0},
		"all in a gap":              {gap, pins, 3, 4, "range-not-reached", 0},
		"backwards":                 {chain, pins, 3, 2, "bad-range", 0},
	} {
		t.Run(name, func(t *testing.T) {
			verifyExpect(t, tt.chain.source(), tt.pins, VerifyOptions{From: tt.from, To: tt.to}, tt.code, tt.at)
		})
	}
}

func TestVerifyHead(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 2).rotate(a, b).events(b, 2)
	head := treeMust(SignHead(t.Context(), chain.source(), b, "b", 5, verifyEpoch))
	stranger := treeMust(SignHead(t.Context(), chain.source(), verifyKey("c"), "b", 5, verifyEpoch))
	rewritten := new(verifyChain).events(a, 2).rotate(a, b).add(b, "other", `{}`)
	pins := verifyPins(a)
	verifyExpect(t, chain.source(), pins, VerifyOptions{Head: head}, "", 0)
	verifyExpect(t, chain.source(), pins, VerifyOptions{Head: head, To: 2}, "", 0)
	verifyExpect(t, chain.source(), pins, VerifyOptions{Head: head, From: 2}, "bad-range", 0)
	verifyExpect(t, chain.source(), pins, VerifyOptions{Head: stranger}, "head-bad-signature", 0)
	verifyExpect(t, chain.without(6).without(5).source(), pins, VerifyOptions{Head: head}, "chain-truncated", 0)
	verifyExpect(t, rewritten.source(), pins, VerifyOptions{Head: head}, "root-mismatch", 0)
}

func TestVerifyRangeAfterAnUnannouncedKey(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	pins, opts := verifyPins(a, b), VerifyOptions{From: 6}
	usurped := new(verifyChain).events(a, 2).events(b, 5)
	verifyExpect(t, usurped.source(), pins, opts, "unannounced-key", 3)

	declared := new(verifyChain).events(a, 2).events(b, 1).emergency(a, b).events(b, 3)
	verifyExpect(t, declared.source(), pins, opts, "", 0)
	for _, damaged := range []*verifyChain{declared.without(4), declared.edited(4, "INC-1", "INC-2")} {
		if r := verifyExpect(t, damaged.source(), pins, opts, "", 0); !slices.Contains(verifyWarnings(r), "damage-before-range") {
			t.Errorf("the warnings are %v", verifyWarnings(r))
		}
	}
}
