package keybook

import (
	"maps"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/trust"
)

// HistoryRule is the name of the rule for changes of keys and rules.
const HistoryRule = "key-history"

// WithRule returns a copy of a policy with one rule set or, for the zero Rule, removed.
func WithRule(policy *trust.Policy, name string, rule trust.Rule) (*trust.Policy, error) {
	rules := trust.Rules{}
	maps.Copy(rules, policy.Rules())
	rules[name] = rule
	if isNoRule(rule) {
		delete(rules, name)
	}
	next, err := trust.NewPolicy(policy.Name(), rules, policy.Algorithms()...)
	if err != nil {
		return nil, err
	}
	for _, k := range policy.Keys() {
		if err := next.Add(k); err != nil {
			return nil, err
		}
	}
	return next, nil
}

func isNoRule(rule trust.Rule) bool { return len(rule.Needs()) == 0 }

// ProposeRules is [Book.ProposeEdit] for a policy that [WithRule] has made.
func (b *Book) ProposeRules(now time.Time, next *trust.Policy, seals []trust.Subject) (*Change, error) {
	expires, _ := b.history().Expiry()
	return b.proposeOrResume(trust.Proposal{Policy: next, Expires: expires, Seals: seals}, now)
}

// CheckRuleHasEffect refuses a rule of the policy that would restrict less than it seems to.
func (b *Book) CheckRuleHasEffect(next *trust.Policy, name string) error {
	if err := b.Manifest.checkRuleName(name, yamldoc.Node{}); err != nil {
		e := fault.From(err, fault.Usage, "")
		return ineffectiveRule("%s", e.Message).WithHint("%s", e.Hint)
	}
	rules := next.Rules()
	scope := ruleScope{root: b.Root, manifest: b.Manifest}
	if name == "default" { // it has an effect, whatever it leaves out
		return nil
	}
	if w := scope.checkRule(name, slices.Sorted(maps.Keys(rules)), rules); w != nil {
		return w
	}
	return nil
}

// rulesBefore returns the rules that the record with that version starts from, given the
// state after it. The first record starts from the manifest, and may set only the
// key-history rule.
func (b *Book) rulesBefore(version int, after *trust.Policy) trust.Rules {
	if version == 1 {
		rules := trust.Rules{}
		maps.Copy(rules, after.Rules())
		rules[HistoryRule] = b.Manifest.policy.Rules()[HistoryRule]
		return rules
	}
	earlier, err := b.HistoryAt(version - 1)
	if err != nil { // it cannot be, since these records have been verified
		return after.Rules()
	}
	return earlier.Policy().Rules()
}

// withRules returns the manifest with a change of rules made in it, and leaves m as it is.
// A rule that has been edited by hand meanwhile is not overwritten.
func (m *Manifest) withRules(before, after trust.Rules) (*Manifest, error) {
	written := m.policy.Rules()
	names := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(names)
	names = slices.DeleteFunc(slices.Compact(names), func(name string) bool {
		return before[name].Equal(after[name]) || !written[name].Equal(before[name])
	})
	if len(names) == 0 {
		return m, nil
	}
	doc, err := yamldoc.Parse(m.path, m.doc.Bytes())
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		for _, section := range sectionsFor(doc.Root(), name) {
			if err := writeRule(doc, section, name, after[name]); err != nil {
				return nil, err
			}
		}
	}
	return m.reread(doc)
}

// A ruleSection is a quorum_rules mapping, and the keys that lead to it.
type ruleSection struct {
	path []string
	node yamldoc.Node
}

// sectionsFor returns the sections that have the named rule, or else the one to add it to.
func sectionsFor(root yamldoc.Node, name string) []ruleSection {
	signing := root.Get("signing")
	var present, having []ruleSection
	for _, spelling := range []string{"quorum_rules", "quorumRules"} {
		for _, section := range []ruleSection{
			{path: []string{"signing", spelling}, node: signing.Get(spelling)},
			{path: []string{spelling}, node: root.Get(spelling)},
		} {
			if section.node.Kind() != yamldoc.Missing {
				present = append(present, section)
			}
			if section.node.Get(name).Kind() != yamldoc.Missing {
				having = append(having, section)
			}
		}
	}
	switch {
	case len(having) > 0:
		return having
	case len(present) > 0:
		return present[:1]
	}
	return []ruleSection{{path: []string{"signing", "quorum_rules"}}}
}

// writeRule writes a rule in the syntax that it had or, if it is new, in that of the
// section's first. It removes the zero Rule.
func writeRule(doc *yamldoc.Doc, section ruleSection, name string, rule trust.Rule) error {
	path := slices.Concat(section.path, []string{name})
	if isNoRule(rule) {
		return doc.Remove(path)
	}
	model := section.node.Get(name)
	if others := section.node.Keys(); model.Kind() == yamldoc.Missing && len(others) > 0 {
		model = section.node.Get(others[0])
	}
	if model.Kind() != yamldoc.List {
		return doc.SetScalar(path, yamldoc.Str(rule.String()))
	}
	var items [][]yamldoc.Field
	for _, need := range rule.Needs() {
		items = append(items, []yamldoc.Field{
			{Key: "role", Value: yamldoc.Str(string(need.Role))},
			{Key: "count", Value: yamldoc.Int(need.Count)},
		})
	}
	return doc.SetList(path, items)
}
