package impact

import (
	"cmp"
	"slices"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A ServiceKey is the leaked key's entry among a catalog's service keys.
type ServiceKey struct {
	trust.ServiceKey
	Catalog string `json:"catalog"` // the catalog's folder
}

// serviceKeys returns none if the catalog has no history.
func (c *foundCatalog) serviceKeys() []trust.ServiceKey {
	if c.History() == nil {
		return nil
	}
	return c.History().ServiceKeys()
}

// checkServiceKeys looks for the leaked key, or a half of it, among the catalog's service keys.
func (c *catalogCheck) checkServiceKeys() {
	for _, k := range c.catalog.serviceKeys() {
		if !c.isLeaked(k.Public) {
			continue
		}
		c.report.ServiceKeys = append(c.report.ServiceKeys, ServiceKey{ServiceKey: k, Catalog: c.root})
		c.report.Holder = cmp.Or(c.report.Holder, k.Holder)
		lifetime := CatalogLifetime(c.catalog.Policy().Name(), k.Key)
		lifetime.Leaked = true
		c.addLifetime(lifetime)
		if k.Reason != trust.Compromised {
			c.addCommands([]string{command("keys", "revoke", k.Argument(), "--reason", "compromised", "--catalog", c.root)})
		}
	}
}

// findAdmittedServiceKeys lists each service key that was given a use by a record which only
// suspect keys approved, unless the caller holds it. A key that is revoked as retired or
// lost is listed too, since what it signed before still counts.
func (c *catalogCheck) findAdmittedServiceKeys(history *trust.History, suspect map[string]bool) {
	listed := map[string]bool{}
	for _, admission := range history.ServiceAdmissions() {
		k, _ := history.ServiceKey(admission.KeyID) // a history never drops a key
		if !restsOnSuspects(admission, suspect) || listed[k.ID] || k.Reason == trust.Compromised || c.isHeld(k.Public) {
			continue
		}
		listed[k.ID] = true
		c.report.Admitted = append(c.report.Admitted, AdmittedKey{
			Catalog:  c.root,
			Key:      k.ID,
			Role:     trust.Service,
			Uses:     k.Uses,
			Holder:   k.Holder,
			Record:   admission.Version,
			Argument: k.Argument(),
		})
	}
}

// restsOnSuspects reports whether only suspect keys approved an admission.
func restsOnSuspects(admission trust.Admission, suspect map[string]bool) bool {
	approvedByOthers := slices.ContainsFunc(admission.Approvers, func(id string) bool { return !suspect[id] })
	return len(admission.Approvers) > 0 && !approvedByOthers
}

// ledgerReplacementFor is [assessment.replacementFor] for a ledger's key. If that is a service
// key, verifiers follow only a registered key: its successor, if the caller holds that, and
// otherwise one that the commands register.
func (a *assessment) ledgerReplacementFor(old *key.PublicKey) (name string, prepare []string) {
	name, prepare = a.replacementFor(old)
	for _, k := range a.report.ServiceKeys {
		if successor, ok := a.heldSuccessor(k.ServiceKey); ok {
			return successor.Name, nil
		}
		for _, use := range k.Uses {
			if _, isLedger := use.Ledger(); isLedger {
				prepare = append(prepare, command("keys", "add", name, "--use", string(use), "--catalog", k.Catalog))
			}
		}
	}
	return name, prepare
}

// heldSuccessor returns the caller's key that was rotated from old, unless that is revoked.
func (a *assessment) heldSuccessor(old trust.ServiceKey) (HeldKey, bool) {
	for _, c := range a.catalogs {
		for _, k := range c.serviceKeys() {
			i := slices.IndexFunc(a.query.Held, func(held HeldKey) bool { return held.Public.Equal(k.Public) })
			if i >= 0 && k.Replaces == old.ID && !k.Revoked {
				return a.query.Held[i], true
			}
		}
	}
	return HeldKey{}, false
}
