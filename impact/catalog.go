package impact

import (
	"bytes"
	"context"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/trust"
)

// maxSignatureFile is the most bytes of an atom.toml or a .ktsig that are searched for the key.
const maxSignatureFile = 8 << 20

// A catalogCheck is the search of one catalog for the leaked key's signatures.
type catalogCheck struct {
	*assessment
	catalog *foundCatalog
	root    string    // as the commands name it
	entry   trust.Key // the leaked key's; zero if the catalog does not list it
	revoke  []string  // the command that revokes the key here, if that is still to be done
}

func (a *assessment) checkCatalogs(ctx context.Context) {
	for _, found := range a.catalogs {
		c := &catalogCheck{assessment: a, catalog: found, root: shortPath(found.Root())}
		c.checkKeys()
		results := c.inspectTargets(ctx)
		if ctx.Err() != nil {
			return
		}
		for i, target := range found.targets {
			c.checkTarget(target, &results[i])
		}
	}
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
	for _, k := range policy.Keys() {
		lifetime := CatalogLifetime(policy.Name(), k)
		lifetime.Leaked = k.ID == entry.ID
		c.addLifetime(lifetime)
	}
	c.revoke = c.revokeCommands(policy)
	c.addCommands(c.revoke)
	c.findAdmittedKeys(policy)
}

// revokeCommands rotates a key of the caller's, since a catalog cannot lose its last
// maintainer, and revokes anyone else's.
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
		approvedByOthers := slices.ContainsFunc(admission.Approvers, func(id string) bool { return !suspect[id] })
		if approvedByOthers || len(admission.Approvers) == 0 || suspect[admission.KeyID] {
			continue
		}
		k, _ := policy.Key(admission.KeyID) // a history never drops a key
		if slices.ContainsFunc(c.query.Held, func(held HeldKey) bool { return held.Public.Equal(k.Public) }) {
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
			Record:   admission.Version,
			Argument: k.Argument(),
		})
	}
}

// inspectTargets checks the signatures of each target, on all cores. It stops if ctx ends.
func (c *catalogCheck) inspectTargets(ctx context.Context) []catalog.Result {
	targets := c.catalog.targets
	results := make([]catalog.Result, len(targets))
	tick := c.query.Progress("checking", len(targets))
	parallel.Each(len(targets), func(i int) {
		if ctx.Err() == nil {
			results[i] = c.catalog.Inspect(targets[i])
		}
		tick()
	})
	return results
}

// checkTarget lists an atom or a file if the leaked key has signed it.
func (c *catalogCheck) checkTarget(target catalog.Target, result *catalog.Result) {
	if failedBeforeSignatures(result) {
		c.addUnreadable(target.Path, result.Errors[0].At(target.Path, 0))
	}
	item := Item{Path: target.Path, Kind: Kind(result.Kind), Commands: c.revoke}

	id := c.entry.ID
	i := slices.IndexFunc(result.Signatures, func(s catalog.Signature) bool { return id != "" && s.KeyID == id })
	if i < 0 {
		if c.mentionsLeakedKey(target) {
			item.StillValid = result.Valid
			item.Detail = "it names the key, in a signature that does not count in this catalog; " +
				"it may count in another, or in another copy"
			c.addItem(item)
		}
		return
	}

	item.SignedAt, _ = text.ParseTime(result.Signatures[i].SignedAt) // a time that cannot be read is left out
	missing := result.MissingWithout(id)
	path := text.Operand(target.Path)
	switch {
	case result.Valid && missing == nil:
		item.StillValid = true
		item.Detail = "other keys meet its quorum"
		if slices.ContainsFunc(c.report.Admitted, func(k AdmittedKey) bool { return result.SignedBy(k.Key) }) {
			item.Detail += ", but the leaked key admitted one of them"
		}
	case !result.SignedBy(id) || missing == nil:
		item.Detail = detailChanged
		item.Commands = append(slices.Clip(c.revoke), command("verify", path, "--catalog", c.root))
	default:
		item.Detail = "without the key it needs " + trust.Describe(missing)
		item.Commands = append(slices.Clip(c.revoke), command("sign", "--missing", path, "--catalog", c.root))
	}
	c.addItem(item)
}

// detailChanged is the detail of an item that the key's signature no longer matches.
const detailChanged = "it names the key, and has changed since: restore it, or review it and sign it anew"

// failedBeforeSignatures reports whether a target failed before any of its signatures could be checked.
func failedBeforeSignatures(r *catalog.Result) bool {
	return len(r.Signatures) == 0 && len(r.Missing) == 0 && len(r.Errors) > 0
}

// mentionsLeakedKey reports whether a target's signature file holds the key's id or fingerprint.
func (c *catalogCheck) mentionsLeakedKey(target catalog.Target) bool {
	_, ml := c.leaked.Halves()
	if ml == nil {
		return false
	}
	data, _, err := text.ReadFile(target.SignaturePath(), maxSignatureFile)
	if err != nil {
		return false // it is listed as unreadable already
	}
	data = bytes.ToLower(data)
	return bytes.Contains(data, []byte(ml.ID())) || bytes.Contains(data, []byte(ml.Fingerprint().String()))
}
