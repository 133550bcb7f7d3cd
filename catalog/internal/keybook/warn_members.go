package keybook

import (
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/spelling"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// maxMemberWarnings bounds the warnings about one manifest's members.
const maxMemberWarnings = 20

// restrictiveWords mark a top-level member that seems to be about trust.
var restrictiveWords = []string{
	"quorum", "threshold", "revok", "revoc", "expir", "signer", "signature", "signing",
	"algorithm", "custody", "approv", "trusted", "denylist", "blocklist", "allowlist", "keyhistory",
}

// descriptiveWords mark a member of signing, or of a key's entry, that only describes.
var descriptiveWords = []string{
	"name", "owner", "holder", "mail", "contact", "comment", "description", "note", "label", "title", "url", "team",
}

// memberWarnings names the members that seem to restrict trust and are not enforced.
func (m *Manifest) memberWarnings() []*fault.Error {
	warnings := slices.Concat(m.checkTopLevel(), m.checkSigning(), m.checkAlgorithms(), m.checkEntries(), m.checkPools())
	return warnings[:min(len(warnings), maxMemberWarnings)]
}

func (m *Manifest) ineffective(n yamldoc.Node, format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "ineffective-setting", format, args...).At(m.path, n.Line())
}

func (m *Manifest) ignored(parent yamldoc.Node, name string) *fault.Error {
	return m.ineffective(parent.Get(name), "keyturn does not know %.80q, so it restricts nothing", name).
		WithHint("check its spelling; if it is meant for another tool, begin its name with x-")
}

func hasWord(name string, words []string) bool {
	bare := spelling.Fold(name)
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(bare, word) })
}

func isExtension(name string) bool { return strings.HasPrefix(name, "x-") }

func isSetting(name string) bool {
	return slices.ContainsFunc(settings, func(s setting) bool { return name == s.name || s.older != "" && name == s.older })
}

func (m *Manifest) checkTopLevel() (warnings []*fault.Error) {
	root := m.doc.Root()
	known := []string{"signing", keysList, "atom_types", "atomTypes"}
	for _, name := range root.Keys() {
		if slices.Contains(known, name) || isSetting(name) || isExtension(name) {
			continue
		}
		misspelt := slices.ContainsFunc(known, func(want string) bool { return isSlipFor(name, want) })
		if misspelt || hasWord(name, restrictiveWords) {
			warnings = append(warnings, m.ignored(root, name))
		}
	}
	types := either(root, "atom_types", "atomTypes")
	if types.Kind() == yamldoc.List && len(m.Classes) == 0 {
		warnings = append(warnings, m.ineffective(types, "atom_types is empty, which allows every class"))
	}
	if older := root.Get("atomTypes"); !absent(older) && root.Get("atom_types").Kind() != yamldoc.Missing {
		warnings = append(warnings, m.ineffective(older, "atomTypes is not read beside atom_types").
			WithHint("keep one of them"))
	}
	return warnings
}

func (m *Manifest) checkSigning() (warnings []*fault.Error) {
	signing := m.doc.Root().Get("signing")
	for _, name := range signing.Keys() {
		isDefault := name == defaultKey || name == defaultBackend
		if !isSetting(name) && !isDefault && !isExtension(name) && !hasWord(name, descriptiveWords) {
			warnings = append(warnings, m.ignored(signing, name))
		}
	}
	return warnings
}

func (m *Manifest) checkAlgorithms() (warnings []*fault.Error) {
	signing := m.doc.Root().Get("signing")
	for _, item := range either(signing, "accepted_algorithms", "acceptedAlgorithms").Items() {
		if _, err := key.ParseAlgorithm(item.Text()); err != nil {
			warnings = append(warnings, m.ineffective(item,
				"the algorithm %.80q is unknown, and is passed over", item.Text()).
				WithHint("the algorithms are ml-dsa-44, ml-dsa-65 and ml-dsa-87"))
		}
	}
	required := either(signing, "required_algorithms", "requiredAlgorithms")
	for _, item := range required.Items() {
		if alg, _ := key.ParseAlgorithm(item.Text()); !alg.IsMLDSA() {
			warnings = append(warnings, m.ineffective(item, "the algorithm %.80q is never required", item.Text()).
				WithHint("the algorithms are ml-dsa-44, ml-dsa-65 and ml-dsa-87"))
		}
	}
	for _, k := range m.policy.Keys() {
		counts := !k.Revoked && k.Public != nil && slices.Contains(m.policy.Algorithms(), k.Algorithm)
		if counts && m.Required != nil && !slices.Contains(m.Required, k.Algorithm) {
			w := m.ineffective(required,
				"the %s key %s counts, although required_algorithms leaves it out", k.Algorithm, k.ID)
			return append(warnings, w.WithHint("only accepted_algorithms decides which keys count"))
		}
	}
	return warnings
}

// checkEntries looks at the keys in force.
func (m *Manifest) checkEntries() (warnings []*fault.Error) {
	var known []string
	for _, f := range entryFields(trust.Key{}) {
		known = append(known, f.Key)
	}
	items := m.doc.Root().Get(keysList).Items()
	for i, k := range m.policy.Keys() {
		if k.Revoked {
			continue
		}
		item := items[i]
		for _, name := range item.Keys() {
			if !slices.Contains(known, name) && !isExtension(name) && !hasWord(name, descriptiveWords) {
				warnings = append(warnings, m.ignored(item, name))
			}
		}
		if old, ok := m.policy.Key(k.Replaces); ok && !old.Revoked {
			w := m.ineffective(item.Get("replaces"),
				"key %s is replaced by %s, and counts until it is revoked", old.ID, k.ID)
			warnings = append(warnings, w.WithHint("run: keyturn keys revoke %s --reason retired", old.Argument()))
		}
	}
	return warnings
}

// checkPools warns of a term "2 of 3 of role:editor" once there are more than three editors.
func (m *Manifest) checkPools() (warnings []*fault.Error) {
	inForce := map[trust.Role]int{}
	for _, k := range m.policy.Keys() {
		if !k.Revoked {
			inForce[k.Role]++
		}
	}
	root := m.doc.Root()
	for _, parent := range []yamldoc.Node{root, root.Get("signing")} {
		section := either(parent, "quorum_rules", "quorumRules")
		for _, name := range section.Keys() {
			node := section.Get(name)
			for term := range strings.SplitSeq(node.Text(), "+") {
				role, size, ok := poolOf(term)
				if ok && inForce[role] > size {
					warnings = append(warnings, m.ineffective(node, "%q speaks of %d %s keys, and any of the %d counts",
						name, size, role, inForce[role]))
				}
			}
		}
	}
	return warnings
}

// poolOf returns the role and the N of a term "M of N of role:NAME".
func poolOf(term string) (role trust.Role, size int, ok bool) {
	counts, name, _ := strings.Cut(strings.ToLower(term), "role:")
	words := strings.Fields(counts)
	if len(words) != 4 {
		return "", 0, false
	}
	size, err := strconv.Atoi(words[2])
	return trust.Role(strings.TrimSpace(name)), size, err == nil
}
