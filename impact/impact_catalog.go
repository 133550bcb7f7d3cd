package impact

import (
	"bytes"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

func (s *survey) catalogImpact() {
	_, leaked := s.leaked.Halves()
	for _, c := range s.catalogs {
		policy := c.Policy()
		k, registered := policy.Key(leaked.Fingerprint().String())
		var revoke []string
		if registered {
			s.lives = append(s.lives, catalogLives(policy.Name(), policy.Keys(), k.ID)...)
			revoke = s.revokeInCatalog(c, k)
			s.advise(revoke...)
			s.findAdmitted(c, k)
		}
		batch.Inspect(c.items, s.Progress)
		for _, it := range c.items {
			s.weigh(it, k, revoke)
		}
	}
}

// findAdmitted lists the keys that were let in by a record which no key approved
// but the leaked one, or others that it let in. The user's own keys are no thief's.
func (s *survey) findAdmitted(c *foundCatalog, leaked trust.Key) {
	if c.History() == nil {
		return
	}
	policy := c.Policy()
	suspect := map[string]bool{leaked.ID: true}
	for _, admission := range c.History().Admissions() {
		vouched := slices.ContainsFunc(admission.Approvers, func(id string) bool { return !suspect[id] })
		if vouched || len(admission.Approvers) == 0 || suspect[admission.KeyID] {
			continue
		}
		k, _ := policy.Key(admission.KeyID)
		if slices.ContainsFunc(s.Held, func(e keystore.Entry) bool { return e.Public.Equal(k.Public) }) {
			continue
		}
		suspect[k.ID] = true
		if !k.Revoked {
			s.Admitted = append(s.Admitted, Admitted{
				Catalog: nearby(c.Root()), Key: k.ID, Role: k.Role, Record: admission.Version, Argument: k.Argument(),
			})
		}
	}
}

// Unexamined reports whether an item failed before any of its signatures could be weighed.
func Unexamined(r *catalog.Result) bool {
	return len(r.Signatures) == 0 && len(r.Missing) == 0 && len(r.Errors) > 0
}

// namesKey reports whether a signature file holds the key's id or fingerprint.
func (s *survey) namesKey(t catalog.Target) bool {
	_, leaked := s.leaked.Halves()
	data, _, _ := text.ReadFile(t.SignaturePath(), 8<<20) // what cannot be read is listed already
	data = bytes.ToLower(data)
	return leaked != nil && (bytes.Contains(data, []byte(leaked.ID())) || bytes.Contains(data, []byte(leaked.Fingerprint().String())))
}

// revokeInCatalog rotates a key of the user's, since a catalog cannot lose its last
// maintainer, and revokes anyone else's.
func (s *survey) revokeInCatalog(c *foundCatalog, k trust.Key) []string {
	_, rotated := c.Policy().Successor(k.ID)
	switch {
	case k.Revoked && k.Reason == trust.Compromised:
		return nil
	case s.held.Public != nil && !rotated:
		return []string{command("keys", "rotate", k.Argument(), "--reason", "compromised", "--no-resign", "--catalog", nearby(c.Root()))}
	}
	return []string{command("keys", "revoke", k.Argument(), "--reason", "compromised", "--catalog", nearby(c.Root()))}
}

func (s *survey) weigh(it batch.Item, k trust.Key, revoke []string) {
	r := &it.Result
	if Unexamined(r) {
		s.unreadable(it.Target.Path, r.Errors[0].At(it.Target.Path, 0))
	}
	i := slices.IndexFunc(r.Signatures, func(sig catalog.Signature) bool { return k.ID != "" && sig.KeyID == k.ID })
	if i < 0 {
		if s.namesKey(it.Target) {
			s.add(Item{Path: it.Target.Path, Kind: string(r.Kind), StillValid: r.Valid, Commands: revoke,
				Detail: "it names the key, in a signature that does not count in this catalog; it may count in another, or in another copy"})
		}
		return
	}
	missing := r.MissingWithout(k.ID)
	item := Item{Path: it.Target.Path, Kind: string(r.Kind), StillValid: r.Valid && missing == nil, Commands: revoke}
	item.SignedAt, _ = text.ParseTime(r.Signatures[i].SignedAt) // one that cannot be read is left out
	switch {
	case item.StillValid:
		item.Detail = "other keys meet its quorum"
		if slices.ContainsFunc(s.Admitted, func(a Admitted) bool { return r.SignedBy(a.Key) }) {
			item.Detail += ", but the leaked key admitted one of them"
		}
	case !r.SignedBy(k.ID) || missing == nil:
		item.Detail = "it names the key, and has changed since: restore it, or review it and sign it anew"
		item.Commands = append(slices.Clip(revoke), command("verify", operand(it.Target.Path), "--catalog", nearby(it.Catalog.Root())))
	default:
		item.Detail = "without the key it needs " + trust.Describe(missing)
		item.Commands = append(slices.Clip(revoke), command("sign", "--missing", operand(it.Target.Path), "--catalog", nearby(it.Catalog.Root())))
	}
	s.add(item)
}

// nearby shortens a path that lies at or below the working folder.
func nearby(path string) string {
	here, _ := fsx.Abs(".") // without it, Rel fails
	if rel, err := filepath.Rel(here, path); err == nil && filepath.IsLocal(rel) {
		return rel
	}
	return path
}
