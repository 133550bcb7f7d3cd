// Package report describes the state of a catalog's keys, and what a leaked key has
// signed in any format, as data and as HTML.
package report

import (
	"maps"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// A Status is a catalog's keys, custody and quorums at one time.
type Status struct {
	Catalog   string        `json:"catalog"`
	Pin       trust.Digest  `json:"pin,omitzero"`
	Version   int           `json:"version"` // of the history; 0 if there is none
	ExpiresAt time.Time     `json:"expires_at,omitzero"`
	Keys      []KeyStatus   `json:"keys"`
	Rules     []RuleStatus  `json:"rules"`
	Pending   *trust.Review `json:"pending,omitzero"`
	Valid     int           `json:"valid"`    // atoms and files that meet their quorum
	Failing   []string      `json:"failing"`  // the paths of the others
	Unsigned  int           `json:"unsigned"` // files that have no signature, and so were not checked
}

// A KeyStatus is a key's entry, whether it counts, and whether the user holds it.
type KeyStatus struct {
	trust.Key
	Status     trust.Status `json:"status"`
	Conforming bool         `json:"conforming"`          // its custody meets the Atom Key Spec
	LocalName  string       `json:"local_name,omitzero"` // empty unless the user holds it
}

// A RuleStatus is a quorum and the keys that there are to meet it.
type RuleStatus struct {
	Name      string       `json:"name"`
	Rule      trust.Rule   `json:"rule"`
	Available []trust.Need `json:"available"` // for each of the rule's roles
}

// Content is what lies under a catalog.
type Content struct {
	items    []batch.Item
	unsigned int
}

// SurveyContent gives each atom and signed file under a catalog the verdict that verify gives it.
func SurveyContent(root string, progress batch.Progress) (Content, error) {
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		return Content{}, err
	}
	targets, unsigned, err := c.Targets(root)
	if err != nil {
		return Content{}, err
	}
	items := batch.Of(c, targets)
	batch.Inspect(items, progress)
	if c.Check() != nil { // nothing verifies then, and the warnings say why
		for i := range items {
			items[i].Result.Valid = false
		}
	}
	return Content{items: items, unsigned: len(unsigned)}, nil
}

// NewStatus describes a catalog, given its content and the user's keys by
// fingerprint, and returns what needs attention.
func NewStatus(b *keybook.Book, content Content, held map[string]keystore.Entry, now time.Time) (*Status, []*fault.Error) {
	policy := b.Policy()
	s := &Status{Catalog: policy.Name(), Unsigned: content.unsigned}
	if b.History != nil {
		s.Pin, s.Version = b.History.Pin(), b.History.Head().Version
		s.ExpiresAt, _ = b.History.Expiry()
	}
	for _, k := range policy.Keys() {
		entry, local := held[k.Fingerprint]
		conforming := entry.Custody.Conforming || !local && k.Backend != "" && k.Backend != "file"
		s.Keys = append(s.Keys, KeyStatus{k, policy.Standing(k, now), conforming, entry.Name})
	}
	rules := policy.Rules()
	all := trust.Rules{"default": rules.ForAtom("default", ""), "key-history": rules.ForHistory()}
	maps.Copy(all, rules)
	if b.Manifest != nil && slices.Contains(b.Manifest.Classes, "design-spec") {
		all["design-spec"] = rules.ForAtom("design-spec", "")
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		s.Rules = append(s.Rules, RuleStatus{name, all[name], s.available(all[name])})
	}
	for _, it := range content.items {
		if it.Result.Valid {
			s.Valid++
		} else {
			s.Failing = append(s.Failing, it.Result.Path)
		}
	}
	warnings := slices.Concat(s.historyWarnings(b, now), s.keyWarnings(now), lockWarnings(policy), MaintainerWarnings(rules), b.Warnings())
	return s, warnings
}

func (s *Status) available(rule trust.Rule) []trust.Need {
	needs := rule.Needs()
	for i := range needs {
		needs[i].Count = 0
		for _, k := range s.Keys {
			if k.Status == trust.OK && k.Role == needs[i].Role {
				needs[i].Count++
			}
		}
	}
	return needs
}
