package owner

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/key"
)

// A zone is the TXT values that a server holds for a subject. One that could not be
// read has none.
type zone struct {
	subject       identity.Subject
	rotations     []string // rotations and revocations
	announcements []string // identity records, first those at the name that we publish to
	atOwnName     int      // how many of the announcements are at that name
}

// zoneFacts are what a zone says of one key. Expired hops count, since readers
// remember them.
type zoneFacts struct {
	leaving    []hop
	arriving   []hop
	revoked    bool
	revocation revocation // set if revoked is
}

func (z zone) about(k *key.PublicKey) zoneFacts {
	var facts zoneFacts
	for _, s := range identity.SignedBy(k, z.rotations) {
		if s.Revocation != nil && s.Revocation.Subject == z.subject {
			facts.revoked = true
			facts.revocation = revocation{key: k, text: z.rotations[s.Index]}
		}
		if s.Rotation == nil || s.Rotation.Subject != z.subject {
			continue
		}
		h := hop{Rotation: *s.Rotation, text: z.rotations[s.Index]}
		if h.Old.Equal(k) {
			facts.leaving = append(facts.leaving, h)
		} else {
			facts.arriving = append(facts.arriving, h)
		}
	}
	return facts
}

// resolver returns what reads the zone, or nil if nothing does.
func (id *Identity) resolver() *dns.Resolver {
	if id.Resolver != nil {
		return id.Resolver
	}
	if updater, ok := id.Publisher.(*dns.Updater); ok {
		return &dns.Resolver{Server: updater.Server, Timeout: updater.Timeout}
	}
	return nil
}

func (id *Identity) readZone(ctx context.Context) (zone, error) {
	z := zone{subject: id.Subject()}
	resolver := id.resolver()
	if resolver == nil {
		return z, nil
	}
	rotations, err := resolver.Rotations(ctx, z.subject)
	if err != nil {
		return zone{}, err
	}
	z.rotations = rotations
	for _, name := range z.subject.IdentityNames() {
		values, err := resolver.TXT(ctx, name)
		if err != nil {
			return zone{}, err
		}
		if name == z.subject.IdentityName(id.Settings.Hashed) {
			z.announcements = slices.Concat(values, z.announcements)
			z.atOwnName = len(values)
		} else {
			z.announcements = append(z.announcements, values...)
		}
	}
	return z, nil
}

// readZoneBeforeSigning passes over a failed lookup unless the zone is required. A
// record can then be signed and saved while the server is down. Publishing reads the
// zone again, and holds back a hop that would be a fork.
func (id *Identity) readZoneBeforeSigning(ctx context.Context, required bool) (zone, error) {
	z, err := id.readZone(ctx)
	if err != nil && !required {
		return zone{subject: id.Subject()}, nil
	}
	return z, err
}
