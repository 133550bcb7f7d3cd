package keybook

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/spelling"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/trust"
)

// A manifest may hold members that keyturn does not know. The checks here refuse
// those that look meant to restrict trust, since ignoring one would accept what
// its author meant to refuse.

// A place is a mapping of the manifest.
type place int

const (
	topLevel place = iota
	underSigning
	elsewhere
)

// A setting is a member that restricts trust.
type setting struct {
	name      string
	older     string // its spelling in older manifests, if it had another
	alsoAtTop bool   // it is read at the top level, as well as under signing
}

var settings = []setting{
	{name: "quorum_rules", older: "quorumRules", alsoAtTop: true},
	{name: "accepted_algorithms", older: "acceptedAlgorithms"},
	{name: "required_algorithms", older: "requiredAlgorithms"},
	{name: "require_conforming_custody"},
}

// isReadAs reports whether the setting is read from a member of parent, which lies at a place.
func (s setting) isReadAs(name string, parent yamldoc.Node, at place) bool {
	if at != underSigning && (at != topLevel || !s.alsoAtTop) {
		return false
	}
	return name == s.name || name == s.older && parent.Get(s.name).Kind() == yamldoc.Missing
}

func (s setting) whereItBelongs() string {
	if s.alsoAtTop {
		return "under signing, or at the top level"
	}
	return "under signing"
}

// checkPlaces walks n, and refuses a setting that is misspelt or misplaced, and a rule
// that is not under quorum_rules.
func (m *Manifest) checkPlaces(n yamldoc.Node, at place) error {
	if looksLikeRule(n) {
		return m.bad(n, "this looks like a quorum rule, and would have no effect here").
			WithHint("rules belong under quorum_rules; check its spelling and the indentation")
	}
	for _, item := range n.Items() {
		if err := m.checkPlaces(item, elsewhere); err != nil {
			return err
		}
	}
	for _, name := range n.Keys() {
		if err := m.checkMember(n, name, at); err != nil {
			return err
		}
	}
	return nil
}

func (m *Manifest) checkMember(parent yamldoc.Node, name string, at place) error {
	value := parent.Get(name)
	for _, s := range settings {
		if !isSlipFor(name, s.name) {
			continue
		}
		if s.isReadAs(name, parent, at) {
			return nil
		}
		return m.bad(value, "%.80q would have no effect here", name).
			WithHint("write %s, once, %s", s.name, s.whereItBelongs())
	}
	switch {
	case at == topLevel && name == "signing":
		return m.checkPlaces(value, underSigning)
	case at == underSigning && name == keysList:
		return m.bad(value, "keys would have no effect under signing").WithHint("move the list to the top level")
	}
	return m.checkPlaces(value, elsewhere)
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
	if i := slices.IndexFunc(known, func(k string) bool { return isSlipFor(name, k) }); i >= 0 {
		return m.bad(n, "the rule for %q would not apply to %s", name, known[i]).
			WithHint("write %s; if %s is a class of its own, list it in atom_types", known[i], name)
	}
	return nil
}

// checkEntryNames refuses what looks like a revocation or an expiry that the
// entry of a key in force would otherwise lack.
func (m *Manifest) checkEntryNames(item yamldoc.Node) error {
	hasExpiry := !absent(item.Get("expires_at"))
	for _, name := range item.Keys() {
		value := item.Get(name)
		switch {
		case absent(value) || slices.Contains([]string{"revoked", "revoked_at", "revoked_reason", "expires_at"}, name):
		case hasWord(name, []string{"revok", "revoc"}) || isSlipFor(name, "revoked"):
			return m.bad(value, "%.80q would not revoke the key", name).WithHint("write revoked: true, or remove the line")
		case !hasExpiry && seemsAnExpiry(name):
			return m.bad(value, "%.80q would not make the key expire", name).
				WithHint("write expires_at, or remove the line")
		}
	}
	return nil
}

func seemsAnExpiry(name string) bool {
	bare := spelling.Fold(name)
	return strings.Contains(bare, "expir") || bare == "notafter" || bare == "validuntil" || isSlipFor(name, "expires_at")
}

// isSlipFor reports whether name is want but for case, separators and a plural or, if
// want is long enough to tell, one typo. It allows less than [spelling.Resembles], since
// a manifest that has such a name is refused.
func isSlipFor(name, want string) bool {
	name = spelling.Fold(name)
	want = spelling.Fold(want)
	if len(want) < 6 {
		return name == want || name == want+"s"
	}
	return spelling.Within(name, want, 1)
}
