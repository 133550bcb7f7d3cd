package trust

import (
	"maps"
	"slices"

	"github.com/keyturn/keyturn/fault"
)

// services are the service keys of a history. They are kept out of its [Policy], so that
// nothing which verifies a file or a record can come upon one.
type services struct {
	keys       []ServiceKey   // in the order of registration
	byName     map[string]int // an index into keys, for each id and fingerprint, those of halves too
	grants     []grant
	admissions []Admission
}

// A grant gives a key one use. Their order says which key a ledger begins with.
type grant struct {
	use Use
	key int // an index into services.keys
}

func (s services) clone() services {
	return services{
		keys:       slices.Clone(s.keys),
		byName:     maps.Clone(s.byName),
		grants:     slices.Clip(s.grants),
		admissions: slices.Clip(s.admissions),
	}
}

// names returns all that stands for a service key, and so can stand for no other key.
func (k ServiceKey) names() []string {
	names := []string{k.ID, k.Fingerprint}
	for _, half := range k.Anchor().halves() {
		names = append(names, half.String())
	}
	return names
}

// apply adds or updates a record's service keys, and returns those that must sign it: the
// new ones that are not revoked. After an error s is half changed.
func (s *services) apply(r *Record, approvers []string) (newcomers []ServiceKey, err error) {
	seen := map[string]bool{}
	for _, entry := range r.body.ServiceKeys {
		k := entry.ServiceKey
		if seen[k.ID] {
			return nil, malformedRecord("it has two entries for service key %q", k.ID)
		}
		seen[k.ID] = true
		old, index, err := s.put(k)
		if err != nil {
			return nil, err
		}
		if old.ID == "" && !k.Revoked {
			newcomers = append(newcomers, k)
		}
		for _, use := range k.Uses {
			if !slices.Contains(old.Uses, use) {
				s.grants = append(s.grants, grant{use: use, key: index})
			}
		}
		if len(k.Uses) > len(old.Uses) {
			s.admissions = append(s.admissions, Admission{Version: r.body.Version, KeyID: k.ID, Approvers: approvers})
		}
	}
	if len(s.keys) > maxAnchors {
		return nil, malformedRecord("with it the history passes the limit of %d service keys", maxAnchors)
	}
	return newcomers, nil
}

// put stores an entry, and returns the one that it replaces, if any, and its index.
func (s *services) put(k ServiceKey) (old ServiceKey, index int, err error) {
	if err := k.validate(); err != nil {
		return old, 0, err
	}
	if i, known := s.byName[k.ID]; known && s.keys[i].ID == k.ID {
		old = s.keys[i]
		s.keys[i] = k
		return old, i, k.checkFollows(old)
	}
	names := k.names()
	for _, name := range names {
		if i, taken := s.byName[name]; taken {
			return old, 0, duplicateKey(k.ID, s.keys[i].Key)
		}
	}
	if s.byName == nil {
		s.byName = map[string]int{}
	}
	for _, name := range names {
		s.byName[name] = len(s.keys)
	}
	s.keys = append(s.keys, k)
	return old, len(s.keys) - 1, nil
}

// checkApartFrom refuses a record after which a key, or half of one, is both a service key
// and one of the catalog's own.
func (s *services) checkApartFrom(p *Policy, r *Record) error {
	for _, entry := range r.body.ServiceKeys {
		for _, name := range entry.names() {
			if other, taken := p.Key(name); taken {
				return duplicateKey(entry.ID, other)
			}
		}
	}
	for _, entry := range r.body.Keys {
		for _, name := range []string{entry.ID, entry.Fingerprint} {
			if i, taken := s.byName[name]; taken {
				return duplicateKey(entry.ID, s.keys[i].Key)
			}
		}
	}
	return nil
}

func duplicateKey(id string, other Key) error {
	return fault.New(fault.Usage, "duplicate-key", "key %s is already registered, as %s (%s)", id, other.ID, other.Role).
		WithHint("a key has one entry and one role in a catalog")
}

// changesSince lists how the service keys differ from those of an earlier state.
func (s *services) changesSince(earlier *services) []Change {
	var changes []Change
	for i, k := range s.keys {
		var old ServiceKey
		if i < len(earlier.keys) { // keys are never removed, and keep their place
			old = earlier.keys[i]
		}
		if change, differs := k.changeFrom(old); differs {
			changes = append(changes, change)
		}
	}
	return changes
}

// ServiceKeys returns every service key, revoked ones too, in the order of registration.
func (h *History) ServiceKeys() []ServiceKey {
	var keys []ServiceKey
	for _, k := range h.services.keys {
		keys = append(keys, k.clone())
	}
	return keys
}

// ServiceKey returns the service key with an id or a fingerprint, be it that of a half.
func (h *History) ServiceKey(ref string) (ServiceKey, bool) {
	i, known := h.services.byName[ref]
	if !known {
		return ServiceKey{}, false
	}
	return h.services.keys[i].clone(), true
}

// KeysFor returns the service keys that have exactly that use, revoked ones too, in the
// order in which they were given it. For a ledger, the first is its genesis key.
func (h *History) KeysFor(use Use) []ServiceKey {
	var keys []ServiceKey
	for _, g := range h.services.grants {
		if g.use == use {
			keys = append(keys, h.services.keys[g.key].clone())
		}
	}
	return keys
}

// ServiceAdmissions is [History.Admissions] for each record that gave a service key a use.
func (h *History) ServiceAdmissions() []Admission { return cloneAdmissions(h.services.admissions) }

// Store returns the service keys as a trust store, each with its uses as purposes. The
// catalog's own keys are not in it. Check the history's pin and expiry first.
//
// A store cannot tell one ledger from another, so verify a ledger with the history itself.
func (h *History) Store() *Store {
	anchors := make([]Anchor, len(h.services.keys))
	for i, k := range h.services.keys {
		anchors[i] = k.Anchor()
	}
	store, _ := NewStore(anchors...) // each was checked as it came in; a nil store trusts nobody
	return store
}
