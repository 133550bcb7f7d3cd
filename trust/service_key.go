package trust

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// Service is the role of every [ServiceKey]. No rule can name it, and no [Policy] holds it.
const Service Role = "service"

// A ServiceKey is a key that a history registers for ledgers, artifacts or requests. It is
// good for its uses and for nothing else: it signs no file, and approves no record.
type ServiceKey struct {
	Key // its ID is the kid under which it signs artifacts, and Public is never nil

	Uses        []Use     `json:"uses"` // in ascending order; a later record can only add to them
	Tenant      string    `json:"tenant,omitzero"`
	Environment string    `json:"environment,omitzero"`
	NotBefore   time.Time `json:"not_before,omitzero"`
}

// NewServiceKey returns the entry for a public key with some uses.
func NewServiceKey(pub *key.PublicKey, uses ...Use) ServiceKey {
	return ServiceKey{Key: NewKey(pub, Service), Uses: slices.Compact(slices.Sorted(slices.Values(uses)))}
}

// Anchor returns the key as a trust store holds it. Its revocation is in effect whatever its
// date says, as any in a history is.
func (k ServiceKey) Anchor() Anchor {
	a := Anchor{
		ID:          k.ID,
		Public:      k.Public,
		Tenant:      k.Tenant,
		Environment: k.Environment,
		NotBefore:   k.NotBefore,
		NotAfter:    k.ExpiresAt,
	}
	for _, use := range k.Uses {
		a.Purposes = append(a.Purposes, use.purpose())
	}
	if a.HasOnlyFreeFormPurposes() {
		// A store would take a first key with only a purpose such as "release" for a
		// ledger's genesis key, so the uses are spelt out too.
		for _, use := range k.Uses {
			a.Purposes = append(a.Purposes, string(use))
		}
	}
	if k.Revoked {
		// A store takes "unknown" for a possible theft, which a lost key is not.
		reasons := map[Reason]Reason{Compromised: Compromised, Retired: Rotated, Lost: Deprecated}
		a.Revocation = Revocation{Reason: reasons[k.Reason], RevokedAt: k.RevokedAt, EffectiveFrom: sinceAlways}
	}
	return a
}

func (k ServiceKey) clone() ServiceKey {
	k.Uses = slices.Clone(k.Uses)
	return k
}

// validate checks that a history may hold the entry as it is.
func (k ServiceKey) validate() error {
	bad := func(format string, args ...any) error {
		return fault.New(fault.Usage, "bad-key-entry", "service key %.200q: "+format, append([]any{k.ID}, args...)...)
	}
	switch {
	case k.Role != Service:
		return bad("its role must be %s", Service)
	case k.Public == nil || k.Public.Algorithm() != k.Algorithm || k.Public.Fingerprint().String() != k.Fingerprint:
		return bad("it needs a public key that matches its fingerprint and algorithm")
	case k.Revoked && (k.Reason == "" || k.RevokedAt.IsZero()):
		return bad("a revocation needs its reason and its time")
	case len(k.Uses) == 0:
		return bad("it has no use")
	}
	for i, use := range k.Uses {
		if !use.isValid() || i > 0 && use <= k.Uses[i-1] {
			return bad("the use %.200q is unknown, repeated or out of order", use)
		}
		_, isForLedger := use.Ledger()
		if isForLedger && k.Algorithm.IsMLDSA() {
			return bad("%s takes an Ed25519 key or a pair, not %s", use, k.Algorithm)
		}
		if !isForLedger && k.Algorithm == key.Hybrid {
			return bad("%s takes an Ed25519 or an ML-DSA key, not a pair", use)
		}
	}
	if problem := k.Anchor().problem(); problem != "" {
		return bad("%s", problem)
	}
	// What it shares with a catalog's key is checked as for one, whose algorithm is free
	// as long as it brings no public key.
	shared := k.Key
	shared.Role = Maintainer
	shared.Public = nil
	return shared.validate()
}

// checkFollows refuses an entry that takes back what an earlier one of its id has said.
func (k ServiceKey) checkFollows(old ServiceKey) error {
	isDropped := func(use Use) bool { return !slices.Contains(k.Uses, use) }
	switch {
	case old.Fingerprint != k.Fingerprint:
		return fault.New(fault.Verification, string(KeyReplaced), "the id %s no longer stands for the same key", k.ID)
	case old.Revoked && !k.Revoked, old.Reason == Compromised && k.Reason != Compromised:
		return fault.New(fault.Verification, string(RevocationUndone),
			"service key %s was revoked as %s, and that is never undone", k.ID, old.Reason)
	case slices.ContainsFunc(old.Uses, isDropped):
		return fault.New(fault.Usage, "bad-key-entry", "service key %s cannot lose a use", k.ID).
			WithHint("revoke it, and register another key for the uses that remain")
	case old.Revoked && len(k.Uses) > len(old.Uses):
		return fault.New(fault.Usage, "bad-key-entry", "service key %s is revoked, and cannot gain a use", k.ID)
	}
	return nil
}

func (k ServiceKey) fields() []entryField {
	var uses []string
	for _, use := range k.Uses {
		uses = append(uses, string(use))
	}
	return append([]entryField{
		{name: "uses", value: strings.Join(uses, " ")},
		{name: "tenant", value: k.Tenant},
		{name: "environment", value: k.Environment},
		{name: "not before", value: timeOrEmpty(k.NotBefore)},
	}, entryFields(&k.Key)[1:]...) // all but the role
}

// changeFrom describes the entry that follows old, which is zero for a new key. It reports
// false if they say the same.
func (k ServiceKey) changeFrom(old ServiceKey) (Change, bool) {
	var parts []string
	oldFields := old.fields()
	for i, field := range k.fields() {
		switch {
		case field.name == "revoked": // its time and reason say so
		case old.ID == "" && field.value != "":
			parts = append(parts, field.name+" "+field.value)
		case old.ID != "" && field != oldFields[i]:
			parts = append(parts, field.name+" "+fromTo(oldFields[i].value, cmp.Or(field.value, "none")))
		}
	}
	label := Key{ID: k.ID, Holder: old.Holder}.Label()
	kind, verb := KeyChanged, "change"
	if old.ID == "" {
		kind, verb = KeyAdded, "add"
	} else if k.Revoked && !old.Revoked {
		kind, verb = KeyRevoked, "revoke"
	}
	return newChange(kind, k.ID, "%s service key %s: %s", verb, label, strings.Join(parts, ", ")), len(parts) > 0
}
