package report

import (
	"cmp"
	"slices"
	"time"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func (s *survey) artifactImpact() {
	var revoke, trusting []string
	for _, store := range s.stores {
		for _, a := range store.value.Anchors() {
			if s.isLeaked(a.Public) && a.Revocation.Reason != trust.Compromised {
				revoke = append(revoke, command("trust", "revoke", cmp.Or(a.ID, a.Public.ID()), "--reason", "compromised", "--trust", store.path))
				trusting = append(trusting, store.path)
			}
		}
	}
	for _, path := range slices.Concat(s.of(sniff.Artifact), s.of(sniff.Revocations)) {
		if err := s.weighArtifact(path, revoke, slices.Compact(trusting)); err != nil {
			s.unreadable(path, err)
		}
	}
	s.advise(revoke...)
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
		trustFlags, sign := s.purposeFlags(), resignCommand(path, name, signatures)
		if kind == artifact.Revocations {
			item.Kind, item.Detail = string(sniff.Revocations), "verifiers refuse the list once the key is revoked"
			sign = command("trust", "renew", "--key", name, "--revocations", path, "--trust", cmp.Or(append(slices.Clip(stores), "FILE")...))
		} else if !signatures[0].Intact {
			item.Detail, sign = "it names the key, and has changed since: restore it, or review it and sign it anew", ""
		} else if artifact.Verify(data, s.storeWithout(), artifact.VerifyOptions{Now: s.Now}).Status == artifact.Valid {
			item.StillValid, item.Detail, sign = true, "the key's signature is optional, and another passes", ""
		}
		if item.Commands = revoke; sign != "" {
			for _, store := range stores {
				commands = append(commands, command(append([]string{"trust", "add", name, "--trust", store}, trustFlags...)...))
			}
			item.Commands = append(commands, sign)
		}
		s.add(item)
	}
	return nil
}

// purposeFlags give a replacement the rights and limits that the key has in a store.
func (s *survey) purposeFlags() (flags []string) {
	for _, store := range s.stores {
		for _, a := range store.value.Anchors() {
			if !s.isLeaked(a.Public) {
				continue
			}
			for _, purpose := range a.Purposes {
				flags = append(flags, "--purpose", purpose)
			}
			return append(flags, scopeFlags(a.Tenant, a.Environment)...)
		}
	}
	return nil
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

// storeWithout is --trust, or else the user's own keys, less the leaked one.
func (s *survey) storeWithout() *trust.Store {
	anchors := s.Trust.Anchors()
	for _, e := range s.Held {
		if s.Trust == nil {
			anchors = append(anchors, trust.Anchor{ID: e.LedgerKeyID, Public: e.Public})
		}
	}
	store, _ := trust.NewStore(slices.DeleteFunc(anchors, func(a trust.Anchor) bool { return s.isLeaked(a.Public) })...) // nil trusts nobody
	return store
}
