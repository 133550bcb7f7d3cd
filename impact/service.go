package impact

import (
	"slices"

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
