package trust

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A Policy is a catalog's trusted state. It is safe for concurrent use once it
// is no longer being changed.
type Policy struct {
	name       string
	rules      Rules
	algorithms []key.Algorithm

	keys          []Key
	byID          map[string]int // indexes into keys
	byFingerprint map[string]int // likewise
}

// NewPolicy returns a policy without keys for the named catalog. With no
// algorithms given it accepts the three of ML-DSA; it never accepts another.
func NewPolicy(catalog string, rules Rules, accepted ...key.Algorithm) (*Policy, error) {
	if len(accepted) == 0 {
		accepted = []key.Algorithm{key.MLDSA44, key.MLDSA65, key.MLDSA87}
	}
	p := new(Policy)
	if err := p.configure(catalog, rules, accepted); err != nil {
		return nil, err
	}
	return p, nil
}

// configure checks and sets all of a policy but its keys.
func (p *Policy) configure(catalog string, rules Rules, accepted []key.Algorithm) error {
	if !isName(catalog) || strings.Contains(catalog, "/") {
		return fault.New(fault.Usage, "bad-catalog-name", "%.200q cannot be a catalog's name", catalog).
			WithHint("use one word without slashes, such as acme-releases")
	}
	if err := rules.validate(); err != nil {
		return err
	}
	for _, alg := range accepted {
		if !alg.IsMLDSA() {
			return refusedAlgorithm(alg)
		}
	}
	p.name = catalog
	p.rules = maps.Clone(rules)
	p.algorithms = slices.Compact(slices.Sorted(slices.Values(accepted)))
	return nil
}

// Add registers a key. An id or a key that is already registered is refused.
func (p *Policy) Add(k Key) error {
	if err := k.validate(); err != nil {
		return err
	}
	// Ids and fingerprints share one name space, so that no entry can stand in for
	// another when a key is revoked by either.
	for _, ref := range []string{k.ID, k.Fingerprint} {
		if other, taken := p.Key(ref); taken {
			return duplicateKey(k.ID, other)
		}
	}
	if p.byID == nil {
		p.byID = map[string]int{}
		p.byFingerprint = map[string]int{}
	}
	p.byID[k.ID] = len(p.keys)
	p.byFingerprint[k.Fingerprint] = len(p.keys)
	p.keys = append(p.keys, k)
	return nil
}

// Update replaces the entry that has k's id. It refuses to change which key the
// id stands for, and to undo a revocation.
func (p *Policy) Update(k Key) error {
	old := p.lookup(k.ID)
	switch {
	case old == nil:
		return fault.New(fault.Signing, string(UnknownKey), "key %s is not registered", k.ID)
	case old.Revoked && !k.Revoked:
		return revocationUndoneError(old)
	case old.Fingerprint != k.Fingerprint || old.Algorithm != k.Algorithm || (old.Public != nil && k.Public == nil):
		return fault.New(fault.Verification, string(KeyReplaced),
			"the id %s no longer stands for the same key", k.ID).
			WithHint("restore the entry; a new key gets an entry of its own from keyturn keys rotate")
	}
	if err := k.validate(); err != nil {
		return err
	}
	*old = k
	return nil
}

func revocationUndoneError(k *Key) *fault.Error {
	return fault.New(fault.Verification, string(RevocationUndone),
		"key %s was revoked, and a revocation is never undone", k.ID).
		WithHint("its holder needs a new key: keyturn keys new --role %s", k.Role)
}

// Clone returns a copy that can be changed without affecting p.
func (p *Policy) Clone() *Policy {
	clone := *p // the rules and algorithms are never changed in place, so they are shared
	clone.keys = slices.Clone(p.keys)
	clone.byID = maps.Clone(p.byID)
	clone.byFingerprint = maps.Clone(p.byFingerprint)
	return &clone
}

// Name returns the catalog's name, which every signature is bound to.
func (p *Policy) Name() string { return p.name }

// Rules returns a copy of the quorum rules.
func (p *Policy) Rules() Rules { return maps.Clone(p.rules) }

// Algorithms returns the accepted algorithms.
func (p *Policy) Algorithms() []key.Algorithm { return slices.Clone(p.algorithms) }

// Keys returns every entry, revoked ones too, in the order of registration.
func (p *Policy) Keys() []Key { return slices.Clone(p.keys) }

// Key returns the entry with the given id or, failing that, fingerprint.
func (p *Policy) Key(ref string) (Key, bool) {
	k := p.lookup(ref)
	if k == nil {
		k = p.lookupFingerprint(ref)
	}
	if k == nil {
		return Key{}, false
	}
	return *k, true
}

// Successor returns the key that the one with the given id was rotated to.
func (p *Policy) Successor(id string) (Key, bool) {
	if id == "" {
		return Key{}, false
	}
	for _, k := range slices.Backward(p.keys) {
		if k.Replaces == id {
			return k, true
		}
	}
	return Key{}, false
}

// lookup returns p's own entry with that id, or nil.
func (p *Policy) lookup(id string) *Key {
	if i, ok := p.byID[id]; ok {
		return &p.keys[i]
	}
	return nil
}

// lookupFingerprint returns p's own entry with that fingerprint, or nil.
func (p *Policy) lookupFingerprint(fingerprint string) *Key {
	if i, ok := p.byFingerprint[fingerprint]; ok {
		return &p.keys[i]
	}
	return nil
}

// Standing returns [OK] if a good signature by k counts at the given time, and
// otherwise why not. It goes by p's own entry for k's fingerprint.
func (p *Policy) Standing(k Key, at time.Time) Status {
	entry := p.lookupFingerprint(k.Fingerprint)
	if entry == nil {
		return UnknownKey
	}
	status := p.standingIgnoringExpiry(entry)
	if status == OK && expired(entry.ExpiresAt, at) {
		return Expired
	}
	return status
}

// standingIgnoringExpiry is what the history goes by, since the only evidence of
// when a record was signed is the word of those who signed it.
func (p *Policy) standingIgnoringExpiry(k *Key) Status {
	switch {
	case k.Revoked:
		return Revoked
	case !slices.Contains(p.algorithms, k.Algorithm):
		return AlgorithmRefused
	case k.Public == nil:
		return NoPublicKey
	}
	return OK
}

// Approvers returns the keys that count towards a change of keys or rules.
// Expired keys are among them, so that expiry locks nobody out.
func (p *Policy) Approvers() []Key {
	rule := p.rules.ForHistory()
	var keys []Key
	for i := range p.keys {
		k := &p.keys[i]
		if p.standingIgnoringExpiry(k) == OK && rule.count(k.Role) > 0 {
			keys = append(keys, *k)
		}
	}
	return keys
}
