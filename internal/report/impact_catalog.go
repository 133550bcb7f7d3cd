package report

import (
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/internal/text"
	"github.com/keyturn/keyturn/trust"
)

func (s *survey) catalogImpact() {
	_, leaked := s.leaked.Halves()
	for _, c := range s.catalogs {
		policy := c.Policy()
		k, registered := policy.Key(leaked.Fingerprint().String())
		if !registered {
			continue
		}
		s.lives = append(s.lives, catalogLives(policy.Name(), policy.Keys(), k.ID)...)
		revoke := s.revokeInCatalog(c, k)
		s.advise(revoke...)
		batch.Inspect(c.items, s.Progress)
		for _, it := range c.items {
			s.weigh(it, k, revoke)
		}
	}
}

// revokeInCatalog rotates a key of the user's, since a catalog cannot lose its last
// maintainer, and revokes anyone else's.
func (s *survey) revokeInCatalog(c *foundCatalog, k trust.Key) []string {
	_, rotated := c.Policy().Successor(k.ID)
	switch {
	case k.Revoked && k.Reason == trust.Compromised:
		return nil
	case s.held.Public != nil && !rotated:
		return []string{command("keys", "rotate", k.ID, "--reason", "compromised", "--no-resign", "--catalog", nearby(c.Root()))}
	}
	return []string{command("keys", "revoke", k.ID, "--reason", "compromised", "--catalog", nearby(c.Root()))}
}

func (s *survey) weigh(it batch.Item, k trust.Key, revoke []string) {
	r := &it.Result
	if len(r.Signatures) == 0 && len(r.Missing) == 0 && len(r.Errors) > 0 {
		s.unreadable(it.Target.Path, r.Errors[0].At(it.Target.Path, 0))
	}
	i := slices.IndexFunc(r.Signatures, func(sig catalog.Signature) bool { return sig.KeyID == k.ID })
	if i < 0 {
		return
	}
	missing := r.MissingWithout(k.ID)
	item := Item{Path: it.Target.Path, Kind: string(r.Kind), StillValid: r.Valid && missing == nil, Commands: revoke}
	item.SignedAt, _ = text.ParseTime(r.Signatures[i].SignedAt) // one that cannot be read is left out
	switch {
	case item.StillValid:
		item.Detail = "other keys meet its quorum"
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
