package keybook

import (
	"slices"
	"strings"
	"unicode"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// holderMember names a key's holder in the manifest. Catalogs also use it as a free
// description, so it is read only for a key whose holder the history records.
const holderMember = "holder"

// policyBeside returns the manifest's policy as it is compared with a recorded one. A text
// that cannot be a holder's name counts as none. The result must not be changed.
func (m *Manifest) policyBeside(recorded *trust.Policy) *trust.Policy {
	if len(m.holders) == 0 {
		return m.policy
	}
	policy := m.policy.Clone()
	for id, name := range m.holders {
		if was, _ := recorded.Key(id); was.Holder == "" {
			continue
		}
		k, _ := policy.Key(id)
		k.Holder = name
		_ = policy.Update(k) // it refuses a bad name, and leaves the entry without one
	}
	return policy
}

// AllKeys returns the entries of the catalog's keys, and then of its service keys.
func (b *Book) AllKeys() []trust.Key {
	return withServiceKeys(b.Policy().Keys(), b.history().ServiceKeys())
}

func withServiceKeys(keys []trust.Key, services []trust.ServiceKey) []trust.Key {
	for _, k := range services {
		keys = append(keys, k.Key)
	}
	return keys
}

// HolderWarnings names each key to which a change gives a name that could be taken for
// another key's. A rotation that hands a name on draws no warning.
func (b *Book) HolderWarnings(c *Change) []*fault.Error {
	before := map[string]trust.Key{}
	for _, k := range withServiceKeys(b.history().Policy().Keys(), b.history().ServiceKeys()) {
		before[k.ID] = k
	}
	after := withServiceKeys(c.After.Keys(), slices.Concat(c.ServiceKeys, b.history().ServiceKeys()))
	var warnings []*fault.Error
	for _, k := range withServiceKeys(c.After.Keys(), c.ServiceKeys) {
		if k.Holder == "" || k.Holder == before[k.ID].Holder {
			continue
		}
		old := before[k.Replaces]
		if old.Holder == k.Holder && !old.Revoked && c.Key(old.ID).Revoked {
			continue
		}
		name := foldName(k.Holder)
		i := slices.IndexFunc(after, func(other trust.Key) bool {
			return other.ID != k.ID && (foldName(other.Holder) == name || foldName(other.ID) == name)
		})
		if i >= 0 {
			warnings = append(warnings, fault.New(fault.Usage, "holder-taken",
				"key %s takes a name that already stands for key %s", k.Label(), after[i].Label()).
				WithHint("anyone can claim a name; before you approve, ask its holder whether this is theirs: %s",
					k.Fingerprint))
		}
	}
	return warnings
}

// foldName drops the letter case, the spaces and the punctuation of a name.
func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}
