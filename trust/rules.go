package trust

import (
	"path"
	"slices"
	"strings"
)

// Rules holds a catalog's quorum rules by class or by pattern. The names
// "default", "file" and "key-history" have a meaning of their own.
type Rules map[string]Rule

// maxRules bounds the work of looking a rule up and of comparing two sets.
const maxRules = 1000

const (
	defaultClass = "default"
	fileClass    = "file"
	historyClass = "key-history"
	designClass  = "design-spec"
)

// The built-in rules.
var (
	oneMaintainer = Rule{needs: []Need{{Role: Maintainer, Count: 1}}}
	designRule    = Rule{needs: []Need{{Role: Maintainer, Count: 1}, {Role: Editor, Count: 1}}}
)

// ForAtom returns the rule for an atom. It is the first of these that there is:
//
//  1. the rule for the class;
//  2. the rules whose patterns match "class/slug" or the class, all of which must be met;
//  3. for the class design-spec, a maintainer and an editor;
//  4. the default rule;
//  5. one maintainer.
func (rs Rules) ForAtom(class, slug string) Rule {
	if rule, ok := rs[class]; ok {
		return rule
	}
	if rule, ok := rs.forPatterns(class, slug); ok {
		return rule
	}
	if class == designClass {
		return designRule
	}
	return rs.firstOf(defaultClass)
}

// forPatterns combines the rules of all the patterns that match an atom.
func (rs Rules) forPatterns(class, slug string) (combined Rule, matched bool) {
	name := class + "/" + slug
	for pattern, rule := range rs {
		if !isPattern(pattern) {
			continue
		}
		if !matches(pattern, name) && !matches(pattern, class) {
			continue
		}
		if len(rule.needs) == 0 {
			return Rule{}, true // the zero Rule is never met, so neither is a combination with it
		}
		matched = true
		for _, need := range rule.needs {
			combined.raise(need.Role, need.Count)
		}
	}
	return combined, matched
}

// ForFile returns the rule for plain files: "file", else the default rule.
func (rs Rules) ForFile() Rule { return rs.firstOf(fileClass, defaultClass) }

// ForHistory returns the rule for changes of keys and rules: "key-history",
// else one maintainer. The default rule does not apply.
func (rs Rules) ForHistory() Rule { return rs.firstOf(historyClass) }

// firstOf returns the first of the named rules that is set, or else one maintainer.
func (rs Rules) firstOf(names ...string) Rule {
	for _, name := range names {
		if rule, ok := rs[name]; ok {
			return rule
		}
	}
	return oneMaintainer
}

func (rs Rules) validate() error {
	if len(rs) > maxRules {
		return badRule("there are more than %d rules", maxRules)
	}
	for name, rule := range rs {
		if !isRuleName(name) {
			return badRule("%.200q is neither a class nor a pattern such as governance/*", name)
		}
		if len(rule.needs) == 0 {
			return badRule("the rule for %s is empty", name)
		}
	}
	return nil
}

// isRuleName reports whether name has the form CLASS or CLASS/SLUG, where both may be
// patterns. Any other name could match nothing, and would leave its atoms to a weaker rule.
func isRuleName(name string) bool {
	if !isName(name) || strings.Contains(name, "@") {
		return false
	}
	if _, err := path.Match(name, ""); err != nil {
		return false
	}
	parts := strings.Split(name, "/")
	return len(parts) <= 2 && !slices.Contains(parts, "")
}

func isPattern(name string) bool { return strings.ContainsAny(name, `/*?[`) }

func matches(pattern, name string) bool {
	ok, _ := path.Match(pattern, name) // validate has refused malformed patterns
	return ok
}
