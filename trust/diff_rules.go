package trust

import (
	"maps"
	"slices"
	"strings"
)

// maxOverlaps bounds the targets that are tried for one changed rule.
const maxOverlaps = 16

// diffRules lists the rules that differ, in the order of their names.
func diffRules(before, after *Policy) []Change {
	var changes []Change
	names := ruleNames(before.rules, after.rules)
	for _, name := range names {
		if before.rules[name].Equal(after.rules[name]) {
			continue
		}
		if before.name == "" {
			// This is the first record, so there is no earlier rule to compare with.
			changes = append(changes, newChange(RuleChanged, name, "rule %s: %s", name, after.rules[name]))
			continue
		}
		changes = append(changes, ruleChange(before.rules, after.rules, name, names))
	}
	return changes
}

// ruleNames returns the names in either set, sorted.
func ruleNames(a, b Rules) []string {
	names := slices.Collect(maps.Keys(a))
	names = slices.AppendSeq(names, maps.Keys(b))
	slices.Sort(names)
	return slices.Compact(names)
}

// ruleChange describes the change of one rule. It is a weakening if anything needs fewer
// keys of some role afterwards, be it something that another rule used to cover.
func ruleChange(before, after Rules, name string, allNames []string) Change {
	text := "rule " + name + ": " + fromTo(describeRule(before, name), describeRule(after, name))
	if after.effective(name).isWeakerThan(before.effective(name)) {
		return newChange(RuleWeakened, name, "weaken %s", text)
	}
	for i, target := range overlaps(name, allNames) {
		if i == maxOverlaps {
			return newChange(RuleWeakened, name, "change %s, which overrides many patterns and may weaken them", text)
		}
		was := before.ForAtom(target.class, target.slug)
		now := after.ForAtom(target.class, target.slug)
		if now.isWeakerThan(was) {
			return newChange(RuleWeakened, name,
				"weaken %s, and with it %s: %s", text, target, fromTo(was.String(), now.String()))
		}
	}
	return newChange(RuleChanged, name, "change %s", text)
}

// isWeakerThan reports whether r needs fewer keys of some role than other does.
func (r Rule) isWeakerThan(other Rule) bool {
	return slices.ContainsFunc(other.needs, func(need Need) bool { return r.count(need.Role) < need.Count })
}

func describeRule(rules Rules, name string) string {
	if rule, ok := rules[name]; ok {
		return rule.String()
	}
	return rules.effective(name).String() + " (no rule of its own)"
}

// effective returns the rule that applies to what name selects, whether or not
// the name has a rule of its own.
func (rs Rules) effective(name string) Rule {
	if rule, ok := rs[name]; ok {
		return rule
	}
	switch name {
	case historyClass:
		return rs.ForHistory()
	case fileClass, defaultClass:
		return rs.firstOf(defaultClass)
	}
	class, slug, _ := strings.Cut(name, "/")
	return rs.ForAtom(class, slug)
}

// A ruleTarget is some atoms of one class.
type ruleTarget struct {
	class string
	slug  string // may be a pattern, or empty for the whole class
}

func (t ruleTarget) String() string {
	if t.slug == "" {
		return t.class
	}
	return t.class + "/" + t.slug
}

// overlaps returns the atoms that the named rule may take from, or leave to, another rule.
// A pattern comes before the built-in rule for design-spec, and a class's own rule comes
// before the patterns.
func overlaps(name string, allNames []string) []ruleTarget {
	if isPattern(name) {
		classPattern, slug, _ := strings.Cut(name, "/")
		if !matches(classPattern, designClass) {
			return nil
		}
		return []ruleTarget{{class: designClass, slug: slug}}
	}
	var targets []ruleTarget
	for _, other := range allNames {
		classPattern, slug, hasSlug := strings.Cut(other, "/")
		if hasSlug && matches(classPattern, name) {
			targets = append(targets, ruleTarget{class: name, slug: slug})
		}
	}
	return targets
}
