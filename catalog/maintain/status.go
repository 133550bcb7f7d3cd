package maintain

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A Status is a catalog's keys, custody and quorums at one time.
type Status struct {
	Catalog   string        `json:"catalog"`
	Pin       trust.Digest  `json:"pin,omitzero"`
	Head      trust.Digest  `json:"head,omitzero"` // the last record's digest, which can be a pin too
	Version   int           `json:"version"`       // of the history; 0 if there is none
	ExpiresAt time.Time     `json:"expires_at,omitzero"`
	Keys      []KeyStatus   `json:"keys"`
	Rules     []RuleStatus  `json:"rules"`
	Pending   *trust.Review `json:"pending,omitzero"`
	Valid     int           `json:"valid"`    // how many atoms and files meet their quorum
	Failing   []string      `json:"failing"`  // the paths of the others
	Unsigned  int           `json:"unsigned"` // how many files have no signature, and match no valid checksum list

	// ServiceKeys are those for ledgers, artifacts and requests, in the order of registration.
	ServiceKeys []ServiceKeyStatus `json:"service_keys"`

	// Releases counts the files of the signing record, and the signed commits and tags.
	Releases ReleaseCounts `json:"releases"`

	// Warnings say what needs attention.
	Warnings []*fault.Error `json:"-"`
}

// ReleaseCounts say how many releases there are in each state.
type ReleaseCounts struct {
	Sealed    int `json:"sealed"`
	Signed    int `json:"signed"` // valid by their quorum, and not sealed
	Failing   int `json:"failing"`
	Withdrawn int `json:"withdrawn"`
}

func countReleases(results []catalog.Result) ReleaseCounts {
	var counts ReleaseCounts
	for i := range results {
		switch r := &results[i]; {
		case r.Withdrawn():
			counts.Withdrawn++
		case r.Sealed > 0:
			counts.Sealed++
		case r.Valid:
			counts.Signed++
		default:
			counts.Failing++
		}
	}
	return counts
}

// A KeyStatus is a key's entry, whether it counts, and how it is kept.
type KeyStatus struct {
	trust.Key
	Status     trust.Status `json:"status"`
	Conforming bool         `json:"conforming"` // its custody meets the Atom Key Spec

	// LocalName is what the holder's signer for the key answers to Name() string. It
	// is empty if there is no such signer, or no such method.
	LocalName string `json:"local_name,omitzero"`
}

// A RuleStatus is a quorum and the keys that there are to meet it.
type RuleStatus struct {
	Name      string       `json:"name"`
	Rule      trust.Rule   `json:"rule"`
	Available []trust.Need `json:"available"` // for each of the rule's roles
}

// Status describes the catalog, and gives each atom and signed file under it the
// verdict that a verifier would. It signs nothing and unlocks no key.
func (h *Holder) Status(ctx context.Context) (Status, error) {
	book, err := keybook.Load(h.Root, "")
	if err != nil {
		return Status{}, err
	}
	content, err := h.survey()
	if err != nil {
		return Status{}, err
	}
	at := now()
	policy := book.Policy()
	s := Status{Catalog: policy.Name(), Unsigned: content.countUnsigned()}
	if book.History != nil {
		s.Pin = book.History.Pin()
		s.Head = book.History.Head().Digest
		s.Version = book.History.Head().Version
		s.ExpiresAt, _ = book.History.Expiry()
		for _, k := range book.History.ServiceKeys() {
			s.ServiceKeys = append(s.ServiceKeys, h.serviceKeyStatus(k, at))
		}
	}
	for _, k := range policy.Keys() {
		s.Keys = append(s.Keys, h.keyStatus(k, policy.Standing(k, at)))
	}
	s.Rules = ruleStatuses(book, at)
	nothingVerifies := content.catalog.Check() != nil // the warnings say why
	for _, item := range content.items {
		if item.Result.Valid && !nothingVerifies {
			s.Valid++
		} else {
			s.Failing = append(s.Failing, item.Result.Path)
		}
	}
	if pending, _ := book.Pending(); pending != nil { // the warnings report one that cannot be read
		s.Pending = pending.Review
	}
	found := FindReleases(ctx, content.catalog)
	s.Releases = countReleases(found.Results)
	rs := &releases{catalog: content.catalog, policy: policy, results: found.Results}
	s.Warnings = slices.Concat(h.statusWarnings(&s, book, at), expiringReleases(rs, at), failingReleases(rs), found.Gaps)
	return s, nil
}

func (h *Holder) keyStatus(k trust.Key, standing trust.Status) KeyStatus {
	status := KeyStatus{Key: k, Status: standing}
	signer := keyring(h.Signers).find(k)
	if signer == nil { // the entry's word is all that there is to go by
		status.Conforming = k.Backend != "" && k.Backend != "file"
		return status
	}
	status.Conforming = keybook.InConformingCustody(signer)
	if named, ok := signer.(interface{ Name() string }); ok {
		status.LocalName = named.Name()
	}
	return status
}

// rulesInForce returns the catalog's rules, and the built-in ones that apply beside them.
func rulesInForce(book *keybook.Book) trust.Rules {
	rules := book.Policy().Rules()
	all := trust.Rules{"default": rules.ForAtom("default", ""), "key-history": rules.ForHistory()}
	maps.Copy(all, rules)
	if book.Manifest != nil && slices.Contains(book.Manifest.Classes, "design-spec") {
		all["design-spec"] = rules.ForAtom("design-spec", "")
	}
	return all
}

func ruleStatuses(book *keybook.Book, at time.Time) []RuleStatus {
	policy := book.Policy()
	rules := rulesInForce(book)
	var statuses []RuleStatus
	for _, name := range slices.Sorted(maps.Keys(rules)) {
		statuses = append(statuses, RuleStatus{Name: name, Rule: rules[name], Available: available(policy, rules[name], at)})
	}
	return statuses
}

// available counts the keys that could sign, for each of a rule's roles.
func available(policy *trust.Policy, rule trust.Rule, at time.Time) []trust.Need {
	needs := rule.Needs()
	for i := range needs {
		needs[i].Count = 0
		for _, k := range policy.Keys() {
			if k.Role == needs[i].Role && policy.Standing(k, at) == trust.OK {
				needs[i].Count++
			}
		}
	}
	return needs
}
