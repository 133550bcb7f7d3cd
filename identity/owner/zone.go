package identitystore

import (
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/key"
)

// A Zone is what the server to be updated holds for an identity. It keeps a
// publisher from forking or stranding its own chain. The zero value holds nothing.
type Zone struct {
	subject              identity.Subject
	rotations, announced []string
}

// ReadZone asks the identity's server, if it has one.
func (id *Identity) ReadZone(ctx context.Context, timeout time.Duration) (z Zone, err error) {
	if z.subject = id.Subject; id.Destination.Server == "" {
		return z, nil
	}
	resolver := dns.Resolver{Server: id.Destination.Server, Timeout: timeout}
	if z.rotations, err = resolver.Rotations(ctx, id.Subject); err != nil || id.Subject.Type() != identity.User {
		return z, err
	}
	for _, name := range id.Subject.IdentityNames() {
		values, err := resolver.TXT(ctx, name)
		if err != nil {
			return Zone{}, err
		}
		z.announced = append(z.announced, values...)
	}
	return z, nil
}

// about returns the hops from and to k, expired ones too, since readers remember
// them, and whether k is revoked.
func (z Zone) about(k *key.PublicKey) (from, to []Hop, revoked bool) {
	for _, s := range identity.SignedBy(k, z.rotations) {
		switch r := s.Rotation; {
		case r == nil:
			revoked = revoked || s.Revocation != nil && s.Revocation.Subject == z.subject
		case r.Subject != z.subject:
		case r.Old.Equal(k):
			from = append(from, Hop{*r, z.rotations[s.Index]})
		default:
			to = append(to, Hop{*r, z.rotations[s.Index]})
		}
	}
	return from, to, revoked
}

// CheckHead refuses a key that the zone shows to be rotated away or revoked.
func (z Zone) CheckHead(k *key.PublicKey) error {
	switch from, _, revoked := z.about(k); {
	case revoked:
		return revokedElsewhere(z.subject, k, "the zone has")
	case from != nil:
		return alreadyRotated(from[0])
	}
	return nil
}

// CheckNext refuses to rotate to a key at which no walk could end.
func (z Zone) CheckNext(k *key.PublicKey) error {
	if from, _, revoked := z.about(k); revoked || from != nil {
		return fault.New(fault.Usage, "key-reused", "the zone shows that the key %s is revoked or rotated away", Hex(k)).
			WithHint("a chain cannot return to a key; choose a new key or passphrase")
	}
	return nil
}

// Behind warns if the zone knows more than the identity does: that its key has been
// rotated away, or that a key of its chain is revoked.
func (id *Identity) Behind(z Zone) []*fault.Error {
	var warnings []*fault.Error
	keys := []*key.PublicKey{id.Key}
	for _, h := range id.Hops {
		keys = append(keys, h.Old)
	}
	for _, k := range keys {
		if _, _, revoked := z.about(k); revoked && !id.Revoked(k) {
			warnings = append(warnings, fault.New(fault.Verification, "stale-identity",
				"the zone has a revocation of the key %s that is not saved here, and no walk passes that key", Hex(k)).
				WithHint("record it with: %s", Command("revoke", id.Subject, "--key", Hex(k))))
		}
	}
	if from, _, _ := z.about(id.Key); from != nil {
		warnings = append(warnings, fault.New(fault.Verification, "stale-identity",
			"the zone has a hop from %s to %s that is not saved here, and this run did nothing to that later key",
			Hex(id.Key), Hex(from[0].New)).
			WithHint("if you made it on another machine, go on there; if not, the key saved here is stolen"))
	}
	return warnings
}

func revokedElsewhere(subject identity.Subject, k *key.PublicKey, source string) *fault.Error {
	return fault.New(fault.Verification, "key-revoked", "%s a revocation of the key %s", source, Hex(k)).
		WithHint("record that, and start afresh with a new key: %s && %s", Command("revoke", subject), Command("init", subject))
}

func alreadyRotated(h Hop) *fault.Error {
	return fault.New(fault.Verification, "already-rotated", "the zone already has a hop from your key %s, to %s, and a second would be a fork", Hex(h.Old), Hex(h.New)).
		WithHint("if you made it on another machine, go on there; if not, that key is stolen: revoke it")
}

// CheckKnown refuses k, which may be nil for a key not yet made, if the zone knows
// the user only by others: a mistyped passphrase gives a key too.
func (z Zone) CheckKnown(k *key.PublicKey, now time.Time) *fault.Error {
	found, _ := identity.Fetch(z.subject, z.announced, z.rotations, identity.FetchOptions{Now: now}) // only the candidates matter
	live := slices.DeleteFunc(found.Candidates, func(c identity.Candidate) bool { return c.Superseded })
	if len(live) == 0 || k != nil && len(identity.SignedBy(k, slices.Concat(z.rotations, z.announced))) > 0 {
		return nil
	}
	return fault.New(fault.Signing, "wrong-key", "the zone knows %s by another key, %s", z.subject, Hex(live[0].Key)).
		WithHint("check the passphrase and the salt, or --key")
}

// Adopt takes in the published hops that lead to the key of an identity that has
// none yet, so that the next follows them and all are republished.
func (id *Identity) Adopt(z Zone) {
	if len(id.Hops) > 0 {
		return
	}
	for k := id.Key; ; {
		_, to, _ := z.about(k)
		if to == nil {
			return
		}
		last := slices.MaxFunc(to, func(a, b Hop) int { return a.Expires.Compare(b.Expires) })
		if id.Knows(last.Old) {
			return
		}
		id.Hops, k = slices.Insert(id.Hops, 0, last), last.Old
	}
}

// CheckUnsent refuses a saved hop that the zone lacks and has a rival for. If that is
// the unfinished rotation, it is dropped: nobody has seen it.
func (id *Identity) CheckUnsent(z Zone) error {
	for i, h := range id.Hops {
		from, _, revoked := z.about(h.Old)
		if from == nil || revoked || id.Revoked(h.Old) || slices.ContainsFunc(from, func(other Hop) bool { return other.New.Equal(h.New) }) {
			continue
		}
		e := alreadyRotated(from[0])
		if id.Unfinished && i == len(id.Hops)-1 {
			id.Key, id.Hops, id.Unfinished = h.Old, id.Hops[:i], false
			e.Message += "; yours was never sent, and is dropped"
		}
		return e
	}
	return nil
}
