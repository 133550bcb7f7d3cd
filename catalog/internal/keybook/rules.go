package keybook

import (
	"slices"
	"strconv"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/trust"
)

// readRules adds the rules of one quorum_rules section to rules.
func (m *Manifest) readRules(section yamldoc.Node, rules trust.Rules) error {
	if err := m.expect(section, yamldoc.Map, "quorum_rules"); err != nil {
		return err
	}
	for _, name := range section.Keys() {
		node := section.Get(name)
		rule, err := readRule(node)
		if err != nil {
			return m.at(node, err)
		}
		if _, err := trust.NewPolicy("-", trust.Rules{name: rule}); err != nil { // here, so that a bad name has its line
			return m.at(node, err)
		}
		if err := m.checkRuleName(name, node); err != nil {
			return err
		}
		if other, twice := rules[name]; twice && !other.Equal(rule) {
			return fault.New(fault.Usage, "conflicting-rules",
				"the rule for %s is %q here and %q on line %d", name, rule, other, m.ruleLines[name]).
				At(m.path, node.Line()).WithHint("keep one of them")
		}
		rules[name] = rule
		m.ruleLines[name] = node.Line()
	}
	return nil
}

// readRule reads a rule written as a string, or as a list of role and count.
func readRule(node yamldoc.Node) (trust.Rule, error) {
	if node.Kind() == yamldoc.Scalar {
		return trust.ParseRule(node.Text())
	}
	if node.Kind() == yamldoc.Map {
		return trust.Rule{}, fault.New(fault.Usage, "bad-rule", "a rule is a string or a list, not a mapping").
			WithHint("for example: [{role: editor, count: 1}]")
	}
	var needs []trust.Need
	for _, item := range node.Items() {
		count, err := strconv.Atoi(item.Get("count").Text())
		if err != nil || !slices.Equal(slices.Sorted(slices.Values(item.Keys())), []string{"count", "role"}) {
			return trust.Rule{}, fault.New(fault.Usage, "bad-rule",
				"each item of a rule has a role, a whole-number count and nothing else").
				WithHint("for example: - {role: editor, count: 1}")
		}
		needs = append(needs, trust.Need{Role: trust.Role(item.Get("role").Text()), Count: count})
	}
	return trust.NewRule(needs...)
}
