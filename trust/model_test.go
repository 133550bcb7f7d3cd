package trust_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A model is a trusted state in the plainest terms. Keys are places in the pool.
type model struct {
	keys map[int]modelKey
	rule map[trust.Role]int
}

type modelKey struct {
	role    trust.Role
	revoked bool
}

func (m model) met(signers []int) bool {
	lacking := maps.Clone(m.rule)
	for _, i := range signers {
		if k, ok := m.keys[i]; ok && !k.revoked {
			lacking[k.role]--
		}
	}
	return lacking[maintainer] <= 0 && lacking[editor] <= 0
}

func (m model) allows(next model, signers []int) bool {
	for i, k := range next.keys {
		old, known := m.keys[i]
		if old.revoked && !k.revoked || !known && !k.revoked && !slices.Contains(signers, i) {
			return false
		}
	}
	for _, i := range signers {
		if _, known := next.keys[i]; !known {
			return false
		}
	}
	return m.met(signers) && next.met(signers)
}

func (m model) ruleText() string {
	text := fmt.Sprintf("%d of role:catalog-maintainer", m.rule[maintainer])
	if m.rule[editor] > 0 {
		text += " + 1 of role:editor"
	}
	return text
}

func (m model) changed(t *rapid.T) model {
	next := model{maps.Clone(m.keys), m.rule}
	for range rapid.IntRange(1, 2).Draw(t, "edits") {
		i := rapid.IntRange(0, len(next.keys)-1).Draw(t, "key")
		k, fresh := next.keys[i], min(len(next.keys), len(pool())-1)
		role := rapid.SampledFrom([]trust.Role{maintainer, editor}).Draw(t, "role")
		switch rapid.SampledFrom([]string{"add", "rotate", "revoke", "rule", "role", "revive"}).Draw(t, "edit") {
		case "add":
			next.keys[fresh] = modelKey{role, false}
		case "rotate":
			next.keys[i], next.keys[fresh] = modelKey{k.role, true}, modelKey{k.role, false}
		case "revoke":
			next.keys[i] = modelKey{k.role, true}
		case "revive":
			next.keys[i] = modelKey{k.role, false}
		case "role":
			next.keys[i] = modelKey{role, k.revoked}
		case "rule":
			next.rule = map[trust.Role]int{maintainer: rapid.IntRange(1, 3).Draw(t, "maintainers"), editor: rapid.IntRange(0, 1).Draw(t, "editors")}
		}
	}
	return next
}

// record writes the change from m to next as the chain's next record.
func (m model) record(c chain, next model, signers []int) chain {
	var entries []entry
	for i := range len(next.keys) {
		k := next.keys[i]
		e := added(pool()[i], k.role)
		if old, known := m.keys[i]; known && old == k {
			continue
		} else if known {
			e.PublicKey = nil
		}
		e.Revoked = k.revoked
		entries = append(entries, e)
	}
	var keys []key.Signer
	for _, i := range signers {
		keys = append(keys, pool()[i])
	}
	return c.rule(next.ruleText()).keys(entries...).signedBy(keys...)
}

func (m model) policy() *trust.Policy {
	p := must(trust.NewPolicy("acme", trust.Rules{"key-history": must(trust.ParseRule(m.ruleText()))}, key.MLDSA44, key.MLDSA65))
	for i := range len(m.keys) {
		k := trust.NewKey(pool()[i].Public(), m.keys[i].role)
		k.Revoked = m.keys[i].revoked
		must(0, p.Add(k))
	}
	return p
}

func TestRandomChangesFollowTheModel(t *testing.T) {
	verdicts := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		m := model{map[int]modelKey{0: {maintainer, false}, 1: {maintainer, false}}, map[trust.Role]int{maintainer: rapid.IntRange(1, 2).Draw(t, "quorum")}}
		c := model{}.record(newChain(""), m, []int{0, 1})
		h := c.history()
		pin := h.Pin()
		for range 8 {
			next := m.changed(t)
			var signers []int
			for i := range pool() {
				if _, known := next.keys[i]; known != (rapid.Uint32().Draw(t, "exception")%11 == 10) && i <= len(next.keys) {
					signers = append(signers, i)
				}
			}
			want, longer := m.allows(next, signers), m.record(c, next, signers)
			parsed, err := trust.ParseHistory(longer.bytes())
			if verdicts[codeOf(err)]++; (err == nil) != want {
				t.Fatalf("from %v to %v, signed by %v: got %v, want accepted = %v", m, next, signers, err, want)
			}

			r, err := h.Propose(next.policy(), time.Time{}, now)
			if err == nil && r.Checkpoint() != longer.last().Checkpoint() {
				t.Fatalf("Propose wrote another record than the format describes")
			}
			var extended *trust.History
			if err == nil {
				for _, i := range signers {
					must(0, r.Sign(context.Background(), pool()[i]))
				}
				if review, err := h.Review(r); (err == nil && review.Complete) != want {
					t.Fatalf("Review gave %+v, %v; want complete = %v", review, err, want)
				}
				extended, err = h.Extend(r)
			}
			if (err == nil) != want {
				t.Fatalf("Propose and Extend gave %v, want accepted = %v", err, want)
			}
			if want {
				wantCode(t, parsed.CheckPin(pin, extended.Head()), "")
				m, c, h = next, longer, extended
			}
			if diff := append(trust.Diff(h.Policy(), m.policy()), trust.Diff(c.history().Policy(), m.policy())...); diff != nil {
				t.Fatalf("the state differs from the model: %v", diff)
			}
		}
	})
	t.Log(verdicts)
	for _, code := range []string{"", "history-quorum-unmet", "history-key-unapproved", "history-rule-unapproved", "history-key-unproven", "revocation-undone", "history-altered"} {
		if verdicts[code] == 0 {
			t.Errorf("no change ended in %q", code)
		}
	}
}
