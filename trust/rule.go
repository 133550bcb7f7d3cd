package trust

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A Role is what a key may vouch for. A key has one role in a catalog.
type Role string

// The roles.
const (
	Maintainer     Role = "catalog-maintainer"
	Editor         Role = "editor"
	Ratifier       Role = "ratifier"
	Root           Role = "root"
	MirrorOperator Role = "mirror-operator"
)

var roles = []Role{Maintainer, Editor, Ratifier, Root, MirrorOperator}

// ParseRole reads a role's name in any letter case.
func ParseRole(s string) (Role, error) {
	role := Role(strings.ToLower(strings.TrimSpace(s)))
	if !slices.Contains(roles, role) {
		return "", fault.New(fault.Usage, "unknown-role", "unknown role %.80q", s).
			WithHint("the roles are catalog-maintainer, editor, ratifier, root and mirror-operator")
	}
	return role, nil
}

// A Need is a number of distinct keys of one role.
type Need struct {
	Role  Role `json:"role"`
	Count int  `json:"count"`
}

// maxCount bounds a Need, so that sums cannot overflow.
const maxCount = 1000

// maxRuleText has room for every role's largest count, written as terms of one key.
const maxRuleText = 256 << 10

// A Rule is a quorum: all of its needs must be met. The zero Rule is never met.
type Rule struct {
	needs []Need // sorted by role, each role once
}

// NewRule returns the rule that demands all the needs. Needs of one role add up.
func NewRule(needs ...Need) (Rule, error) {
	if len(needs) == 0 {
		return Rule{}, badRule("the rule is empty")
	}
	var r Rule
	for _, n := range needs {
		role, err := ParseRole(string(n.Role))
		if err != nil {
			return Rule{}, err
		}
		if n.Count < 1 || n.Count > maxCount-r.count(role) {
			return Rule{}, badRule("the count for %s must be between 1 and %d, not %d", role, maxCount, n.Count)
		}
		r.raise(role, r.count(role)+n.Count)
	}
	return r, nil
}

// ParseRule reads terms such as "2 of role:editor", joined by "+". The term
// "3 of 5 of role:ratifier" means three keys.
func ParseRule(s string) (Rule, error) {
	if len(s) > maxRuleText {
		return Rule{}, badRule("the rule is longer than the limit of %d bytes", maxRuleText)
	}
	if strings.TrimSpace(s) == "" {
		return Rule{}, badRule("the rule is empty")
	}
	var needs []Need
	for term := range strings.SplitSeq(s, "+") {
		need, ok := parseTerm(term)
		if !ok {
			return Rule{}, badRule("cannot read %.200q as a quorum", strings.TrimSpace(term))
		}
		needs = append(needs, need)
	}
	return NewRule(needs...)
}

// parseTerm reads "N of role:NAME", or "N of M of role:NAME" where M is at least N.
func parseTerm(term string) (Need, bool) {
	counts, role, _ := strings.Cut(strings.ToLower(term), "role:")
	words := strings.Fields(counts)
	if role == "" || (len(words) != 2 && len(words) != 4) {
		return Need{}, false
	}
	count, ok := parseNumberOf(words[0], words[1])
	if !ok {
		return Need{}, false
	}
	if len(words) == 4 {
		outOf, ok := parseNumberOf(words[2], words[3])
		if !ok || outOf < count {
			return Need{}, false
		}
	}
	return Need{Role: Role(role), Count: count}, true
}

// parseNumberOf reads two words such as "3" and "of".
func parseNumberOf(number, of string) (int, bool) {
	n, err := strconv.Atoi(number)
	if err != nil || of != "of" {
		return 0, false
	}
	return n, true
}

func badRule(format string, args ...any) error {
	return fault.New(fault.Usage, "bad-rule", format, args...).
		WithHint(`a rule looks like "1 of role:catalog-maintainer + 2 of role:editor"`)
}

// Needs returns what the rule demands, in the order of the roles' names.
func (r Rule) Needs() []Need { return slices.Clone(r.needs) }

// Equal reports whether two rules demand the same.
func (r Rule) Equal(other Rule) bool { return slices.Equal(r.needs, other.needs) }

// String returns the rule in the form that [ParseRule] reads.
func (r Rule) String() string {
	terms := make([]string, len(r.needs))
	for i, n := range r.needs {
		terms[i] = fmt.Sprintf("%d of role:%s", n.Count, n.Role)
	}
	return strings.Join(terms, " + ")
}

// MarshalText returns the rule as [Rule.String] does.
func (r Rule) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads a rule as [ParseRule] does.
func (r *Rule) UnmarshalText(text []byte) (err error) {
	*r, err = ParseRule(string(text))
	return err
}

// count returns how many keys of the role r demands.
func (r Rule) count(role Role) int {
	for _, n := range r.needs {
		if n.Role == role {
			return n.Count
		}
	}
	return 0
}

// raise makes r demand at least count keys of the role.
func (r *Rule) raise(role Role, count int) {
	byRole := func(n Need, role Role) int { return cmp.Compare(n.Role, role) }
	i, found := slices.BinarySearchFunc(r.needs, role, byRole)
	if !found {
		r.needs = slices.Insert(r.needs, i, Need{Role: role})
	}
	r.needs[i].Count = max(r.needs[i].Count, count)
}

// missing returns what the rule still needs beside the given keys, of which
// each counts once.
func (r Rule) missing(keys []*Key) []Need {
	var missing []Need
	for _, n := range r.needs {
		seen := map[string]bool{}
		for _, k := range keys {
			if k.Role == n.Role {
				seen[k.Fingerprint] = true
			}
		}
		if len(seen) < n.Count {
			missing = append(missing, Need{Role: n.Role, Count: n.Count - len(seen)})
		}
	}
	return missing
}

// Describe says what is lacking, as in "1 more editor signature".
func Describe(missing []Need) string {
	parts := make([]string, len(missing))
	for i, n := range missing {
		parts[i] = fmt.Sprintf("%d more %s signature", n.Count, n.Role)
		if n.Count > 1 {
			parts[i] += "s"
		}
	}
	return strings.Join(parts, " and ")
}
