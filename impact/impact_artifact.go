package impact

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func (s *survey) artifactImpact() {
	var revoke []string
	for _, store := range s.stores {
		for _, a := range store.value.Anchors() {
			if s.isLeaked(a.Public) && a.Revocation.Reason != trust.Compromised {
				revoke = append(revoke, revokeCommand(a, store.path))
			}
		}
	}
	for _, path := range slices.Concat(s.of(sniff.Artifact), s.of(sniff.Revocations)) {
		if err := s.weighArtifact(path, revoke, s.trusting()); err != nil {
			s.unreadable(path, err)
		}
	}
	s.advise(revoke...)
}

func revokeCommand(a trust.Anchor, store string) string {
	kid := cmp.Or(a.ID, a.Public.ID())
	flags := []string{"--reason", "compromised", "--trust", operand(store)}
	if strings.HasPrefix(kid, "-") { // as a thumbprint may
		return command(slices.Concat([]string{"trust", "revoke"}, flags, []string{"--", kid})...)
	}
	return command(slices.Concat([]string{"trust", "revoke", kid}, flags)...)
}

// trusting returns the trust stores that have the key, revoked or not.
func (s *survey) trusting() (paths []string) {
	for _, store := range s.stores {
		if slices.ContainsFunc(store.value.Anchors(), func(a trust.Anchor) bool { return s.isLeaked(a.Public) }) {
			paths = append(paths, store.path)
		}
	}
	return paths
}

// trustCommands give a replacement the leaked key's place in each store.
func (s *survey) trustCommands(name string) (commands []string) {
	for _, store := range s.stores {
		anchors := store.value.Anchors()
		i := slices.IndexFunc(anchors, func(a trust.Anchor) bool { return s.isLeaked(a.Public) })
		if i < 0 {
			continue
		}
		words := []string{"trust", "add", name, "--trust", operand(store.path)}
		commands = append(commands, command(append(words, purposeFlags(anchors[i])...)...))
	}
	return commands
}

func (s *survey) weighArtifact(path string, revoke, stores []string) error {
	data, err := fsx.ReadFile(path, artifact.MaxSize)
	if err != nil {
		return err
	}
	ed, ml := s.leaked.Halves()
	for _, half := range []*key.PublicKey{ed, ml} {
		kind, signatures, err := artifact.SignedBy(data, half)
		if err != nil {
			return err
		}
		if signatures == nil {
			continue
		}
		name, commands := s.replacement(half)
		commands = slices.Concat(revoke, commands)
		item := Item{Path: path, Kind: string(sniff.Artifact), SignedAt: signatures[0].Created, Detail: "it fails once the key is revoked"}
		sign := resignCommand(path, name, signatures)
		if kind == artifact.Revocations {
			item.Kind, item.Detail = string(sniff.Revocations), "verifiers refuse the list once the key is revoked"
			sign = command("trust", "renew", "--key", name, "--revocations", path, "--trust", cmp.Or(append(slices.Clip(stores), "FILE")...))
		} else if !signatures[0].Intact {
			item.Detail, sign = "it names the key, and has changed since: restore it, or review it and sign it anew", ""
		} else if until := signatures[0].ValidUntil; !until.IsZero() && !until.After(s.Now) {
			item.Detail, sign = "the key's signature has expired: if it is still needed, review it and sign it anew", ""
		} else if artifact.Verify(data, s.storeWithout(), artifact.VerifyOptions{Now: s.Now}).Status == artifact.Valid {
			item.StillValid, item.Detail, sign = true, "the key's signature is optional, and another passes under "+cmp.Or(s.TrustFile, "your own keys"), ""
		}
		if item.Commands = revoke; sign != "" {
			item.Commands = slices.Concat(commands, s.trustCommands(name), []string{sign})
		}
		s.add(item)
	}
	return nil
}

// purposeFlags give a replacement the rights and limits that a key has in one store.
func purposeFlags(a trust.Anchor) (flags []string) {
	for _, purpose := range a.Purposes {
		if strings.ContainsAny(purpose, `,"`) { // the flag's value is read as CSV
			purpose = `"` + strings.ReplaceAll(purpose, `"`, `""`) + `"`
		}
		flags = append(flags, "--purpose", purpose)
	}
	return append(flags, scopeFlags(a.Tenant, a.Environment)...)
}

func scopeFlags(tenant, environment string) (flags []string) {
	if tenant != "" {
		flags = append(flags, "--tenant", tenant)
	}
	if environment != "" {
		flags = append(flags, "--environment", environment)
	}
	return flags
}

func resignCommand(path, name string, old []artifact.Outcome) string {
	words := append([]string{"artifact", "sign", operand(path), "--key", name}, scopeFlags(old[0].Tenant, old[0].Environment)...)
	if !old[0].ValidFrom.IsZero() {
		words = append(words, "--valid-from", old[0].ValidFrom.Format(time.RFC3339))
	}
	if !old[0].ValidUntil.IsZero() {
		words = append(words, "--valid-until", old[0].ValidUntil.Format(time.RFC3339))
	}
	for _, o := range old {
		words = append(words, "--drop", o.KeyID)
	}
	return command(words...)
}

// storeWithout is --trust, or else the user's own unrevoked keys, less the leaked one.
func (s *survey) storeWithout() *trust.Store {
	anchors := s.Trust.Anchors()
	for _, e := range s.Held {
		revoked := slices.ContainsFunc(s.stores, func(store found[*trust.Store]) bool {
			return slices.ContainsFunc(store.value.Anchors(), func(a trust.Anchor) bool { return a.Public.Equal(e.Public) && a.Revocation.Reason != "" })
		})
		if s.Trust == nil && !revoked {
			anchors = append(anchors, trust.Anchor{ID: e.LedgerKeyID, Public: e.Public})
		}
	}
	store, _ := trust.NewStore(slices.DeleteFunc(anchors, func(a trust.Anchor) bool { return s.isLeaked(a.Public) })...) // nil trusts nobody
	return store
}
