package impact

import (
	"cmp"
	"context"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/trust"
)

// A catalogCheck is the search of one catalog for the leaked key's signatures.
type catalogCheck struct {
	*assessment
	catalog *foundCatalog
	root    string    // as the commands name it
	entry   trust.Key // the leaked key's; zero if the catalog does not list it
	revoke  []string  // the command that revokes the key here, if that is still to be done

	// The recorded files, commits and tags that the leaked key has signed.
	releases     []*catalog.Result
	releaseOf    map[trust.Subject]*catalog.Result
	listedOnDisk map[trust.Subject]bool

	doubtfulRecords map[int]bool // the versions whose seals rest on the leaked key's word
}

func (a *assessment) checkCatalogs(ctx context.Context) {
	for _, found := range a.catalogs {
		c := &catalogCheck{
			assessment:      a,
			catalog:         found,
			root:            shortPath(found.Root()),
			releaseOf:       map[trust.Subject]*catalog.Result{},
			listedOnDisk:    map[trust.Subject]bool{},
			doubtfulRecords: map[int]bool{},
		}
		c.checkKeys()
		c.checkServiceKeys()
		c.findReleases(ctx)
		results := c.inspectTargets(ctx)
		if ctx.Err() != nil {
			return
		}
		for i, target := range found.targets {
			c.checkTarget(target, &results[i])
		}
		c.addRemainingReleases()
	}
	a.reportUnsearchedRepos()
}

// checkKeys looks for the leaked key among the catalog's keys. Catalogs sign with ML-DSA
// alone, so only that half of a pair can be there.
func (c *catalogCheck) checkKeys() {
	_, ml := c.leaked.Halves()
	policy := c.catalog.Policy()
	entry, listed := policy.Key(ml.Fingerprint().String())
	if !listed {
		return
	}
	c.entry = entry
	c.report.Holder = cmp.Or(c.report.Holder, entry.Holder)
	for _, k := range policy.Keys() {
		lifetime := CatalogLifetime(policy.Name(), k)
		lifetime.Leaked = k.ID == entry.ID
		c.addLifetime(lifetime)
	}
	c.revoke = c.revokeCommands(policy)
	c.addCommands(c.revoke)
	c.findAdmittedKeys(policy)
	c.findDoubtful(policy)
}

// revokeCommands rotates a key of the caller's, since a catalog cannot lose its last
// maintainer, and revokes anyone else's. Neither command waits for a review: sealing and
// signing again are later steps, so that what is the thief's can be withdrawn in between.
func (c *catalogCheck) revokeCommands(policy *trust.Policy) []string {
	if c.entry.Revoked && c.entry.Reason == trust.Compromised {
		return nil
	}
	name := c.entry.Argument()
	_, rotated := policy.Successor(c.entry.ID)
	if c.heldLeaked.Public != nil && !rotated {
		return []string{command("keys", "rotate", name, "--reason", "compromised", "--no-resign", "--catalog", c.root)}
	}
	return []string{command("keys", "revoke", name, "--reason", "compromised", "--catalog", c.root)}
}

// findAdmittedKeys lists each key that was let in by a record which only suspect keys
// approved. The leaked key is suspect, and so is each key found in this way. The caller's
// own keys are not.
func (c *catalogCheck) findAdmittedKeys(policy *trust.Policy) {
	history := c.catalog.History()
	if history == nil {
		return
	}
	suspect := map[string]bool{c.entry.ID: true}
	for _, admission := range history.Admissions() {
		if !restsOnSuspects(admission, suspect) || suspect[admission.KeyID] {
			continue
		}
		k, _ := policy.Key(admission.KeyID) // a history never drops a key
		if c.isHeld(k.Public) {
			continue
		}
		suspect[k.ID] = true
		if k.Revoked {
			continue
		}
		c.report.Admitted = append(c.report.Admitted, AdmittedKey{
			Catalog:  c.root,
			Key:      k.ID,
			Role:     k.Role,
			Holder:   k.Holder,
			Record:   admission.Version,
			Argument: k.Argument(),
		})
	}
	c.findAdmittedServiceKeys(history, suspect)
}

// inspectTargets checks the signatures of each target, on all cores. It stops if ctx ends.
func (c *catalogCheck) inspectTargets(ctx context.Context) []catalog.Result {
	targets := c.catalog.targets
	results := make([]catalog.Result, len(targets))
	tick := c.query.Progress("checking", len(targets))
	parallel.Each(len(targets), func(i int) {
		if ctx.Err() == nil {
			results[i] = c.inspect(targets[i])
		}
		tick()
	})
	return results
}

// inspect goes by the signature file alone if its plain file is gone.
func (c *catalogCheck) inspect(target catalog.Target) catalog.Result {
	if isGone(target) {
		return c.catalog.InspectSignatures(target.SignaturePath())
	}
	return c.catalog.Inspect(target)
}
