package secondverifier

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	setCharacter = `(\\.|[^\\\]-])`
	setRange     = setCharacter + `(?:-` + setCharacter + `)?`
	setStart     = `\[(?:\^` + setRange + `|(?:\\.|[^\\\]^-])(?:-` + setCharacter + `)?)`
	patternPiece = setStart + `(?:` + setRange + `)*\]|\\.|[^\\\[]`
)

var (
	patternForm   = whole(`(?:` + patternPiece + `)*`)
	patternPieces = regexp.MustCompile(patternPiece)
	setRanges     = regexp.MustCompile(setRange)
)

// compilePattern turns a well-formed pattern into a regular expression.
func compilePattern(pattern string) *regexp.Regexp {
	return whole(patternPieces.ReplaceAllStringFunc(pattern, func(piece string) string {
		switch {
		case piece == "*":
			return `[^/]*`
		case piece == "?":
			return `[^/]`
		case piece[0] == '[':
			return compileSet(piece[1 : len(piece)-1])
		}
		return regexp.QuoteMeta(strings.TrimPrefix(piece, `\`))
	}))
}

func compileSet(set string) string {
	set, isNegated := strings.CutPrefix(set, "^")
	ranges := `\x00` // no name has it, and it keeps the set from being empty
	if isNegated {
		ranges = "^" + ranges
	}
	for _, match := range setRanges.FindAllStringSubmatch(set, -1) {
		low := []rune(strings.TrimPrefix(match[1], `\`))[0]
		high := low
		if match[2] != "" {
			high = []rune(strings.TrimPrefix(match[2], `\`))[0]
		}
		if low <= high {
			ranges += fmt.Sprintf(`\x{%x}-\x{%x}`, low, high)
		}
	}
	return "[" + ranges + "]"
}

// A quorum is a rule, with the label of the row that chose it.
type quorum struct {
	label string
	needs map[string]int
}

func (v *verifier) rule(name string) map[string]int {
	return parseRule(text(as[object](v.last["rules"])[name]))
}

func (v *verifier) ruleOrMaintainer(name string) map[string]int {
	if needs := v.rule(name); needs != nil {
		return needs
	}
	return map[string]int{"catalog-maintainer": 1}
}

func (v *verifier) fileQuorum() quorum {
	if needs := v.rule("file"); needs != nil {
		return quorum{"quorum-file", needs}
	}
	return quorum{"quorum-default", v.ruleOrMaintainer("default")}
}

func (v *verifier) atomQuorum(class, slug string) quorum {
	if needs := v.rule(class); needs != nil {
		return quorum{"quorum-class", needs}
	}
	combined := map[string]int{}
	for name := range as[object](v.last["rules"]) {
		pattern := compilePattern(name)
		if !strings.ContainsAny(name, "/*?[") || !pattern.MatchString(class+"/"+slug) && !pattern.MatchString(class) {
			continue
		}
		for role, count := range v.rule(name) {
			combined[role] = max(combined[role], count)
		}
	}
	switch {
	case len(combined) > 0:
		return quorum{"quorum-patterns", combined}
	case class == "design-spec":
		return quorum{"quorum-design-spec", map[string]int{"catalog-maintainer": 1, "editor": 1}}
	}
	return quorum{"quorum-default", v.ruleOrMaintainer("default")}
}

func meets(needs map[string]int, signers []*entry) bool {
	have := map[string]int{}
	for _, e := range signers {
		have[e.get("role")]++
	}
	for role, count := range needs {
		if have[role] < count {
			return false
		}
	}
	return true
}

// An outcome is what became of one signature.
type outcome struct {
	key    *entry
	broken string // the first rule that it breaks; empty if it counts
	intact bool
}

// checkSignature applies the rules from "verifies" on.
func (v *verifier) checkSignature(e *entry, message, value []byte) outcome {
	if e.public != nil && !verifies(e.get("algorithm"), e.public, message, value) {
		return outcome{key: e, broken: "verifies"}
	}
	broken := v.whyNotInForce(e)
	if broken == "" && v.hasExpired(e.members) {
		broken = "not-expired"
	}
	return outcome{key: e, broken: broken, intact: e.public != nil}
}

// decide gives the verdict. subject is how a seal would name the target, or "" for an atom.
// An unmet quorum is put down to the signatures that do not count, if there are any.
func (v *verifier) decide(subject string, q quorum, outcomes []outcome) {
	v.need("withdrawn", !v.withdrawn[subject])
	var signers []*entry
	var uncounted []outcome
	isSealed := false
	for _, o := range outcomes {
		isSealed = isSealed || o.intact && v.sealed[subject]
		if o.broken == "" {
			signers = append(signers, o.key)
		} else {
			uncounted = append(uncounted, o)
		}
	}
	switch {
	case isSealed || len(signers) > 0 && meets(q.needs, signers):
		for _, o := range uncounted {
			v.need("strict", !v.Strict || o.intact && (isSealed || v.isSuperseded(o.key, signers)))
		}
	case v.sealed[subject]:
		v.need("sealed", false)
	default:
		v.need(q.label, len(uncounted) > 0)
		for _, o := range uncounted {
			v.need(o.broken, false)
		}
	}
}

func (v *verifier) isSuperseded(e *entry, signers []*entry) bool {
	if e.get("revoked_reason") != "retired" {
		return false
	}
	for range v.order {
		id := e.get("id")
		for _, other := range v.order {
			if !other.isService && other.get("replaces") == id {
				e = other
			}
		}
		if slices.Contains(signers, e) {
			return true
		}
	}
	return false
}
