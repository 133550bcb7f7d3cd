package keybook

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/trust"
)

// A manifest may hold members that keyturn does not know. The checks here refuse
// those that look meant to restrict trust, since ignoring one would accept what
// its author meant to refuse.

// A setting is a member that restricts trust, and the mappings it is read from.
type setting struct {
	name, older string
	places      []string
	belongs     string
}

var settings = []setting{
	{"quorum_rules", "quorumRules", []string{"", "/signing"}, "under signing, or at the top level"},
	{"accepted_algorithms", "acceptedAlgorithms", []string{"/signing"}, "under signing"},
	{"required_algorithms", "requiredAlgorithms", []string{"/signing"}, "under signing"},
	{"require_conforming_custody", "require_conforming_custody", []string{"/signing"}, "under signing"},
}

// checkPlaces walks n, which lies at place, and refuses a setting that is
// misspelt or misplaced, and a rule that is not under quorum_rules.
func (m *Manifest) checkPlaces(n yamldoc.Node, place string) error {
	if looksLikeRule(n) {
		return m.bad(n, "this looks like a quorum rule, and would have no effect here").
			WithHint("rules belong under quorum_rules; check its spelling and the indentation")
	}
	for _, item := range n.Items() {
		if err := m.checkPlaces(item, "-"); err != nil {
			return err
		}
	}
	for _, name := range n.Keys() {
		value := n.Get(name)
		if i := slices.IndexFunc(settings, func(s setting) bool { return resembles(name, s.name) }); i >= 0 {
			s := settings[i]
			if slices.Contains(s.places, place) && (name == s.name || name == s.older && n.Get(s.name).Kind() == yamldoc.Missing) {
				continue
			}
			return m.bad(value, "%.80q would have no effect here", name).WithHint("write %s, once, %s", s.name, s.belongs)
		}
		inner := "-"
		switch {
		case place == "" && name == "signing":
			inner = "/signing"
		case place == "/signing" && name == keysList:
			return m.bad(value, "keys would have no effect under signing").WithHint("move the list to the top level")
		}
		if err := m.checkPlaces(value, inner); err != nil {
			return err
		}
	}
	return nil
}

func looksLikeRule(n yamldoc.Node) bool {
	if n.Kind() == yamldoc.Map {
		_, err := trust.ParseRole(n.Get("role").Text())
		return err == nil && n.Get("count").Kind() == yamldoc.Scalar
	}
	if !strings.Contains(n.Text(), ":") {
		return false
	}
	_, err := trust.ParseRule(n.Text())
	return err == nil
}

// checkRuleName refuses a name that narrowly misses a class or a reserved name.
func (m *Manifest) checkRuleName(name string, n yamldoc.Node) error {
	known := slices.Concat([]string{"default", "file", "key-history", "design-spec"}, m.Classes)
	if slices.Contains(known, name) || strings.ContainsAny(name, `/*?[`) {
		return nil
	}
	if i := slices.IndexFunc(known, func(k string) bool { return resembles(name, k) }); i >= 0 {
		return m.bad(n, "the rule for %q would not apply to %s", name, known[i]).
			WithHint("write %s; if %s is a class of its own, list it in atom_types", known[i], name)
	}
	return nil
}

// checkEntryNames refuses what looks like a revocation or an expiry that the
// entry of a key in force would otherwise lack.
func (m *Manifest) checkEntryNames(item yamldoc.Node) error {
	expires := !absent(item.Get("expires_at"))
	for _, name := range item.Keys() {
		if slices.Contains([]string{"revoked", "revoked_at", "revoked_reason", "expires_at"}, name) || absent(item.Get(name)) {
			continue
		}
		switch bare := fold(name); {
		case strings.Contains(bare, "revok") || strings.Contains(bare, "revoc") || resembles(name, "revoked"):
			return m.bad(item.Get(name), "%.80q would not revoke the key", name).WithHint("write revoked: true, or remove the line")
		case !expires && (strings.Contains(bare, "expir") || resembles(name, "expires_at") || bare == "notafter" || bare == "validuntil"):
			return m.bad(item.Get(name), "%.80q would not make the key expire", name).WithHint("write expires_at, or remove the line")
		}
	}
	return nil
}

// fold drops letter case and separators.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-_. ", r) {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

// resembles reports whether name is want but for case, separators and a plural
// or, if want is long enough to tell, one slip of the keyboard.
func resembles(name, want string) bool {
	a, b := fold(name), fold(want)
	if len(b) < 6 {
		return a == b || a == b+"s"
	}
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
