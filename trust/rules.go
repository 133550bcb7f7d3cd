package trust

import (
	"maps"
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

var (
	oneMaintainer = Rule{[]Need{{Maintainer, 1}}}
	designRule    = Rule{[]Need{{Maintainer, 1}, {Editor, 1}}}
)

// ForAtom returns the first of: the rule for the class; the rules whose
// patterns match "class/slug" or the class, all of which must then be met; the
// built-in rule for design-spec; the default rule; one maintainer.
func (rs Rules) ForAtom(class, slug string) Rule {
	if r, ok := rs[class]; ok {
		return r
	}
	var matched Rule
	name := class + "/" + slug
	for pattern, r := range rs {
		if isPattern(pattern) && (matches(pattern, name) || matches(pattern, class)) {
			if r.needs == nil {
				return Rule{}
			}
			for _, n := range r.needs {
				matched.raise(n.Role, n.Count)
			}
		}
	}
	switch {
	case matched.needs != nil:
		return matched
	case class == designClass:
		return designRule
	}
	return rs.first(defaultClass)
}

// ForFile returns the rule for plain files: "file", else the default rule.
func (rs Rules) ForFile() Rule { return rs.first(fileClass, defaultClass) }

// ForHistory returns the rule for changes of keys and rules: "key-history",
// else one maintainer. The default rule does not apply.
func (rs Rules) ForHistory() Rule { return rs.first(historyClass) }

func (rs Rules) first(classes ...string) Rule {
	for _, class := range classes {
		if r, ok := rs[class]; ok {
			return r
		}
	}
	return oneMaintainer
}

// effective returns the rule that applies to what name selects, whether or not
// the name has a rule of its own.
func (rs Rules) effective(name string) Rule {
	if r, ok := rs[name]; ok {
		return r
	}
	switch name {
	case historyClass:
		return rs.ForHistory()
	case fileClass, defaultClass:
		return rs.first(defaultClass)
	}
	class, slug, _ := strings.Cut(name, "/")
	return rs.ForAtom(class, slug)
}

func (rs Rules) validate() error {
	if len(rs) > maxRules {
		return badRule("there are more than %d rules", maxRules)
	}
	for name, r := range rs {
		// A name that could match nothing would leave its atoms to a weaker rule.
		parts := strings.Split(name, "/")
		if _, err := path.Match(name, ""); err != nil || !isName(name) || len(parts) > 2 || slices.Contains(parts, "") || strings.Contains(name, "@") {
			return badRule("%.200q is neither a class nor a pattern such as governance/*", name)
		}
		if len(r.needs) == 0 {
			return badRule("the rule for %s is empty", name)
		}
	}
	return nil
}

// overlaps returns the targets, each a class and a slug or a pattern for one,
// that the named rule may take from or leave to a rule of another name.
func overlaps(name string, names []string) (targets [][2]string) {
	if isPattern(name) {
		if class, slug, _ := strings.Cut(name, "/"); matches(class, designClass) {
			targets = append(targets, [2]string{designClass, slug})
		}
		return targets
	}
	for _, other := range names {
		if class, slug, ok := strings.Cut(other, "/"); ok && matches(class, name) {
			targets = append(targets, [2]string{name, slug})
		}
	}
	return targets
}

// ruleNames returns the names in either set, sorted.
func ruleNames(a, b Rules) []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(names)
	return slices.Compact(names)
}

func isPattern(name string) bool { return strings.ContainsAny(name, `/*?[`) }

func matches(pattern, name string) bool {
	ok, _ := path.Match(pattern, name) // validate has refused malformed patterns
	return ok
}
