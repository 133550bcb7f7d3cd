package trust_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

var (
	anyRole = rapid.SampledFrom([]trust.Role{maintainer, editor, trust.Ratifier, trust.Root, trust.MirrorOperator})
	anyNeed = rapid.Custom(func(t *rapid.T) trust.Need {
		return trust.Need{Role: anyRole.Draw(t, "role"), Count: rapid.IntRange(1, 3).Draw(t, "count")}
	})
)

func rule(s string) trust.Rule { return must(trust.ParseRule(s)) }

func signature(k key.Signer) trust.Signature {
	pub, message := k.Public(), []byte("release 1.0")
	return trust.Signature{
		KeyID: pub.ID(), Algorithm: string(pub.Algorithm()), Fingerprint: pub.Fingerprint().String(),
		Message: message, Value: must(k.Sign(context.Background(), message)),
	}
}

func policyOf(rules trust.Rules, keys ...trust.Key) *trust.Policy {
	p := must(trust.NewPolicy("acme", rules))
	for _, k := range keys {
		must(0, p.Add(k))
	}
	return p
}

func TestQuorumCountsDistinctKeysInGoodStanding(t *testing.T) {
	var good []trust.Signature
	for _, k := range pool() {
		good = append(good, signature(k))
	}
	verdicts := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		p, counts := policyOf(nil), map[int]trust.Role{}
		for i, private := range pool() {
			k := trust.NewKey(private.Public(), anyRole.Draw(t, "role"))
			switch rapid.IntRange(0, 11).Draw(t, "state") {
			case 5:
				continue
			case 6:
				k.Revoked, k.RevokedAt = true, now.AddDate(1, 0, 0) // its time decides nothing
			case 7:
				k.ExpiresAt = now
			case 8:
				k.Public = nil
			default:
				k.ExpiresAt, counts[i] = now.Add(time.Second), k.Role
			}
			wantCode(t, p.Add(k), "")
			k.ID = "twin"
			wantCode(t, p.Add(k), "duplicate-key")
		}
		needs := rapid.SliceOfN(anyNeed, 1, 2).Draw(t, "needs")
		lacking := map[trust.Role]int{}
		for _, n := range needs {
			lacking[n.Role] += n.Count
		}
		var signatures []trust.Signature
		for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(good)-1), 4, 20).Draw(t, "signers") {
			s, other := good[i], good[(i+1)%len(good)]
			switch rapid.IntRange(0, 15).Draw(t, "damage") {
			case 5:
				s.Message = []byte("release 2.0")
			case 6:
				s.KeyID = other.KeyID
			case 7:
				s.KeyID, s.Fingerprint = other.KeyID, other.Fingerprint
			case 8:
				s.Value = nil
			case 9:
				s.Algorithm = "ML-DSA-87"
			default:
				lacking[counts[i]]--
				delete(counts, i)
			}
			signatures = append(signatures, s)
		}
		r := must(trust.NewRule(needs...))
		var want []trust.Need
		for _, n := range r.Needs() {
			if lacking[n.Role] > 0 {
				want = append(want, trust.Need{Role: n.Role, Count: lacking[n.Role]})
			}
		}
		v := p.Check(r, signatures, now)
		if verdicts[v.Met]++; v.Met != (want == nil) || !slices.Equal(v.Missing, want) || len(v.Outcomes) != len(signatures) {
			t.Fatalf("got %+v, want missing %v", v, want)
		}
	})
	if verdicts[true] == 0 || verdicts[false] == 0 {
		t.Errorf("the verdicts were all alike: %v", verdicts)
	}
}

func TestEachSignatureHasItsReason(t *testing.T) {
	private := pool()[0]
	for status, change := range map[trust.Status]func(*trust.Key, *trust.Signature){
		trust.OK: func(_ *trust.Key, s *trust.Signature) {
			s.Algorithm, s.Fingerprint = "ml-dsa-44", strings.ToUpper(s.Fingerprint)
		},
		trust.BadSignature: func(_ *trust.Key, s *trust.Signature) { s.Value[0] ^= 1 },
		trust.Malformed:    func(_ *trust.Key, s *trust.Signature) { s.Value = nil },
		trust.UnknownKey:   func(_ *trust.Key, s *trust.Signature) { s.KeyID = s.Fingerprint },
		trust.KeyMismatch:  func(_ *trust.Key, s *trust.Signature) { s.Fingerprint = "00" },
		trust.NoPublicKey:  func(k *trust.Key, _ *trust.Signature) { k.Public = nil },
		trust.Revoked:      func(k *trust.Key, _ *trust.Signature) { k.Revoked = true },
		trust.Expired:      func(k *trust.Key, _ *trust.Signature) { k.ExpiresAt = now },
	} {
		k, s := trust.NewKey(private.Public(), maintainer), signature(private)
		change(&k, &s)
		v := policyOf(nil, k).Check(rule(oneMaintainer), []trust.Signature{s}, now)
		intact := status == trust.OK || status == trust.Revoked || status == trust.Expired
		if o := v.Outcomes[0]; o.Status != status || o.Intact != intact || v.Met != (status == trust.OK) {
			t.Errorf("%s: got %+v", status, v)
		}
	}
	p := must(trust.NewPolicy("acme", nil, key.MLDSA65))
	wantCode(t, p.Add(trust.NewKey(private.Public(), maintainer)), "")
	if v := p.Check(rule(oneMaintainer), []trust.Signature{signature(private)}, now); v.Met || v.Outcomes[0].Status != trust.AlgorithmRefused {
		t.Errorf("an algorithm that is not accepted: got %+v", v)
	}
	wantCode(t, p.Add(trust.NewKey(seededKey(key.Ed25519, 0).Public(), maintainer)), "algorithm-refused")
}

func TestZeroValuesFail(t *testing.T) {
	k := trust.NewKey(pool()[0].Public(), maintainer)
	k.ExpiresAt = now.AddDate(1, 0, 0)
	p, s := policyOf(nil, k), []trust.Signature{signature(pool()[0])}
	for name, v := range map[string]trust.Verdict{
		"rule":           p.Check(trust.Rule{}, s, now),
		"pattern's rule": p.Check(trust.Rules{"rfc/*": {}}.ForAtom("rfc", "a"), s, now),
		"time":           p.Check(rule(oneMaintainer), s, time.Time{}),
		"signature":      p.Check(rule(oneMaintainer), []trust.Signature{{}}, now),
		"policy":         new(trust.Policy).Check(rule(oneMaintainer), s, now),
		"history":        new(trust.History).Policy().Check(rule(oneMaintainer), s, now),
	} {
		if v.Met {
			t.Errorf("a zero %s passed", name)
		}
	}
	if _, err := new(trust.History).Extend(new(trust.Record)); err == nil {
		t.Error("a zero record was accepted")
	}
}

func TestStandingGoesByThePolicy(t *testing.T) {
	stale := trust.NewKey(pool()[0].Public(), maintainer)
	revoked := stale
	revoked.Revoked = true
	if got := policyOf(nil, revoked).Standing(stale, now); got != trust.Revoked {
		t.Errorf("a copy from before the revocation is %s", got)
	}
	if got := policyOf(nil).Standing(stale, now); got != trust.UnknownKey {
		t.Errorf("a stranger is %s", got)
	}
}

func TestRuleTextMeansItsNeeds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		needs := rapid.SliceOfN(anyNeed, 1, 6).Draw(t, "needs")
		var terms []string
		for _, n := range rapid.Permutation(needs).Draw(t, "order") {
			form := rapid.SampledFrom([]string{"%d of role:%s", " %d  OF\tRole: %s ", "%d of 5 of role:%s"}).Draw(t, "form")
			terms = append(terms, fmt.Sprintf(form, n.Count, n.Role))
		}
		if got, want := rule(strings.Join(terms, "+")), must(trust.NewRule(needs...)); !got.Equal(want) {
			t.Fatalf("%q is %s, want %s", terms, got, want)
		}
		low := trust.Need{Role: needs[0].Role, Count: rapid.IntMax(0).Draw(t, "low")}
		_, err := trust.NewRule(append(needs, low)...)
		wantCode(t, err, "bad-rule")
		_, err = trust.ParseRule(fmt.Sprintf("%s + %d of role:%s", terms[0], low.Count, low.Role))
		wantCode(t, err, "bad-rule")
	})
}

var badRules = []string{
	"", " ", "+", "1 of role:editor +", "of role:editor", "1 role:editor", "one of role:editor", "1.5 of role:editor", "1 of role:",
	"1 of editor", "1 of role:admin", "5 of 3 of role:editor", "1 of role:editor or 1 of role:root", "1 of role:editor, 1 of role:root",
	"1001 of role:editor", "9223372036854775807 of role:root + 2 of role:root",
}

func TestBadRules(t *testing.T) {
	for _, s := range badRules {
		if r, err := trust.ParseRule(s); err == nil || r.Needs() != nil {
			t.Errorf("%q was read as %s", s, r)
		}
	}
	for _, name := range []string{"", "a b", "[", "a/*/*", "a/", "/a", "a/b@1.0.0"} {
		_, err := trust.NewPolicy("acme", trust.Rules{name: rule(oneMaintainer)})
		wantCode(t, err, "bad-rule")
	}
}

func TestLookupOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		class := rapid.SampledFrom([]string{"governance", "design-spec"}).Draw(t, "class")
		rules := trust.Rules{"other": rule("9 of role:root"), class + "/other": rule("9 of role:root")}
		set := func(name, text string) bool {
			present := rapid.Bool().Draw(t, name)
			if present {
				rules[name] = rule(text)
			}
			return present
		}
		atom, file, history := oneMaintainer, oneMaintainer, oneMaintainer
		if set("default", "2 of role:root") {
			atom, file = "2 of role:root", "2 of role:root"
		}
		if class == "design-spec" {
			atom = oneMaintainer + " + 1 of role:editor"
		}
		switch wide, narrow := set(class+"/*", "3 of role:root"), set("*/ch?rter", "1 of role:ratifier + 1 of role:root"); {
		case wide && narrow:
			atom = "1 of role:ratifier + 3 of role:root"
		case wide:
			atom = "3 of role:root"
		case narrow:
			atom = "1 of role:ratifier + 1 of role:root"
		}
		if set(class, "4 of role:root") {
			atom = "4 of role:root"
		}
		if set("file", "5 of role:root") {
			file = "5 of role:root"
		}
		if set("key-history", "6 of role:root") {
			history = "6 of role:root"
		}
		got := []string{rules.ForAtom(class, "charter").String(), rules.ForFile().String(), rules.ForHistory().String()}
		if want := []string{atom, file, history}; !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func FuzzParseRule(f *testing.F) {
	for _, s := range append([]string{oneMaintainer, "3 of 5 of role:ratifier + 1 OF role:Root"}, badRules...) {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		r, err := trust.ParseRule(s)
		if err != nil {
			return
		}
		total := 0
		for _, n := range r.Needs() {
			total += n.Count
		}
		if total <= strings.Count(s, "+") || !rule(r.String()).Equal(r) {
			t.Fatalf("%q was read as %q", s, r)
		}
	})
}
