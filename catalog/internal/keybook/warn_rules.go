package keybook

import (
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// The checks here warn of what reads as a restriction and restricts nothing. They
// refuse nothing, since a signed history may hold such a rule and must still open.

const (
	fileRuleHint = "patterns and classes select atoms only; the rule named file covers every plain file"

	// governancePattern is in most published catalogs, whether or not they have that class.
	governancePattern = "governance/*"
)

// Warnings names each rule and member of the catalog that has less effect than it seems to.
func (b *Book) Warnings() []*fault.Error {
	recorded := b.Policy().Rules()
	if b.Manifest == nil {
		return append(rulesWithoutMaintainer(recorded), ruleScope{}.warnings(recorded)...)
	}
	rules := b.Manifest.policy.Rules() // so that a hand edit is warned of before it is approved
	scope := ruleScope{root: b.Root, manifest: b.Manifest}
	return slices.Concat(rulesWithoutMaintainer(recorded), scope.warnings(rules), b.Manifest.memberWarnings())
}

// rulesWithoutMaintainer names the rules that need no maintainer, which the Atom Key
// Spec expects of every rule. The key history, which is not the Spec's, may rest on a root.
func rulesWithoutMaintainer(rules trust.Rules) []*fault.Error {
	var warnings []*fault.Error
	for _, name := range slices.Sorted(maps.Keys(rules)) {
		suffices := func(n trust.Need) bool {
			return n.Role == trust.Maintainer || n.Role == trust.Root && name == HistoryRule
		}
		if !slices.ContainsFunc(rules[name].Needs(), suffices) {
			warnings = append(warnings, fault.New(fault.Usage, "rule-without-maintainer",
				"the rule for %s needs no catalog-maintainer: %s", name, rules[name]))
		}
	}
	return warnings
}

// A ruleScope is the catalog that rules apply to. In the zero one, its classes are not known.
type ruleScope struct {
	root     string
	manifest *Manifest
}

func (s ruleScope) warnings(rules trust.Rules) (warnings []*fault.Error) {
	names := slices.Sorted(maps.Keys(rules))
	for _, name := range names {
		w := s.checkRule(name, names, rules)
		if w == nil {
			continue
		}
		if s.manifest != nil {
			w = w.At(s.manifest.path, s.manifest.ruleLines[name])
		}
		warnings = append(warnings, w)
	}
	return warnings
}

func (s ruleScope) checkRule(name string, names []string, rules trust.Rules) *fault.Error {
	switch name {
	case "file", "key-history", "design-spec":
		return nil
	case "default":
		return s.checkDefault(rules)
	}
	if w := s.checkReach(name); w != nil {
		return w
	}
	if strings.Trim(name, "*/") == "" {
		if _, ok := rules["file"]; ok || !weaker(rules.ForFile(), rules[name]) {
			return nil
		}
		return ineffectiveRule("%q covers no plain file; those need only %s", name, rules.ForFile()).WithHint(fileRuleHint)
	}
	classPattern, _, _ := strings.Cut(name, "/")
	for _, class := range names {
		if isClassName(class) && class != name && matches(classPattern, class) && weaker(rules[class], rules[name]) {
			return ineffectiveRule("%q has no effect on the class %s, whose own, weaker rule comes first", name, class).
				WithHint("rename the class's rule to %q, and both must be met", class+"/*")
		}
	}
	return nil
}

// checkDefault warns of the one class that the default rule does not reach.
func (s ruleScope) checkDefault(rules trust.Rules) *fault.Error {
	const class = "design-spec"
	if _, ok := rules[class]; ok || s.manifest == nil {
		return nil
	}
	rule := rules.ForAtom(class, "")
	if !weaker(rule, rules["default"]) || !slices.Contains(s.classes(), class) {
		return nil
	}
	return ineffectiveRule("the default rule does not cover %s, which needs only %s", class, rule).
		WithHint("give %s a rule of its own", class)
}

// checkReach warns of a rule that selects no atom.
func (s ruleScope) checkReach(name string) *fault.Error {
	classPattern, slugPattern, _ := strings.Cut(name, "/")
	if s.manifest == nil {
		if !strings.Contains(classPattern, ".") && !strings.Contains(slugPattern, "*.") {
			return nil
		}
		return ineffectiveRule("%q looks like a rule for files, and covers none", name).WithHint(fileRuleHint)
	}
	if name == governancePattern && !isDir(filepath.Join(s.root, classPattern)) {
		return nil
	}
	classes := slices.DeleteFunc(s.classes(), func(class string) bool { return !matches(classPattern, class) })
	if len(classes) == 0 {
		return ineffectiveRule("%q matches no class of this catalog, so it restricts nothing", name).
			WithHint("if it is a class, check its spelling and list it in atom_types; " + fileRuleHint)
	}
	if slugPattern == "" || slugPattern == "*" {
		return nil
	}
	for _, class := range classes {
		for _, folder := range folders(filepath.Join(s.root, s.manifest.AtomsDir, class)) {
			slug, _, _ := strings.Cut(folder, "@")
			if matches(slugPattern, slug) {
				return nil
			}
		}
	}
	return ineffectiveRule("%q matches no atom in %s, so it restricts nothing yet", name, s.manifest.AtomsDir).
		WithHint("a pattern is matched against an atom's CLASS/SLUG, never against its version or its files")
}

// classes returns atom_types or, without them, the classes that have a folder.
func (s ruleScope) classes() []string {
	if len(s.manifest.Classes) > 0 {
		return slices.Clone(s.manifest.Classes)
	}
	return folders(filepath.Join(s.root, s.manifest.AtomsDir))
}

func folders(dir string) (names []string) {
	entries, _ := os.ReadDir(dir) // what cannot be read shows no atoms
	for _, e := range entries {
		if e.IsDir() {
			names = append(names, e.Name())
		}
	}
	return names
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func isClassName(name string) bool {
	return !strings.ContainsAny(name, `/*?[`) && !slices.Contains([]string{"default", "file", "key-history"}, name)
}

func matches(pattern, name string) bool {
	ok, _ := path.Match(pattern, name) // a malformed pattern was refused when it was read
	return ok
}

// weaker reports whether a rule demands fewer keys of some role than another.
func weaker(rule, than trust.Rule) bool {
	for _, want := range than.Needs() {
		covers := func(n trust.Need) bool { return n.Role == want.Role && n.Count >= want.Count }
		if !slices.ContainsFunc(rule.Needs(), covers) {
			return true
		}
	}
	return false
}

func ineffectiveRule(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "ineffective-rule", format, args...)
}
