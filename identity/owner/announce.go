package owner

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// announce signs a user's identity record, unless the key has one that will do, saved or
// in the zone. DMP's own client cannot choose between two records, even of one key.
// Once a record has advertised version 2 of DMP, every later one does.
func (id *Identity) announce(ctx context.Context, z zone, keys identity.Keys, advertiseV2 bool) error {
	if id.Subject().Type() != identity.User {
		return nil
	}
	record := identity.Record{
		Username: id.Subject().User(),
		X25519:   keys.X25519,
		Time:     now(),
		Versions: []uint8{1},
	}
	if advertiseV2 || slices.Contains(id.chain.announcement.Versions, 2) {
		record.Versions = append(record.Versions, 2)
	}
	id.chain.adoptAnnouncement(z)
	if id.chain.announcesCurrentKey() {
		existing := id.chain.announcement
		if !hasOwnX25519(keys) {
			record.X25519 = existing.X25519
		}
		if existing.covers(record) {
			return nil
		}
	}
	txt, err := identity.SignRecord(ctx, record, keys.Signer)
	if err != nil {
		return err
	}
	return id.chain.add(txt)
}

// hasOwnX25519 reports whether the X25519 key was chosen, and not derived from the signer
// for want of one.
func hasOwnX25519(keys identity.Keys) bool {
	derived, err := identity.FromSigner(keys.Signer)
	return err != nil || derived.X25519 != keys.X25519
}

// covers reports whether a says all that another record of the same signing key does.
func (a announcement) covers(other identity.Record) bool {
	isMissing := func(version uint8) bool { return !slices.Contains(a.Versions, version) }
	return a.X25519 == other.X25519 && !slices.ContainsFunc(other.Versions, isMissing)
}

// adoptAnnouncement takes in the zone's identity record of the current key, if the chain
// has none.
func (c *chain) adoptAnnouncement(z zone) {
	if c.announcesCurrentKey() {
		return
	}
	if published := c.announcementsOf(c.key, z.announcements); len(published) > 0 {
		c.announcement = published[0]
	}
}

// announcementsOf returns the user's well-signed identity records of k among txts.
func (c *chain) announcementsOf(k *key.PublicKey, txts []string) []announcement {
	var found []announcement
	for _, s := range identity.SignedBy(k, txts) {
		if s.Record != nil && s.Record.Username == c.subject.User() {
			found = append(found, announcement{Record: *s.Record, text: txts[s.Index]})
		}
	}
	return found
}

// avoidSecondRecord is called before the identity record is sent. If the zone lacks it and
// has another that says as much, that one is saved in its place. If the zone has only
// others that say less, it warns.
func (id *Identity) avoidSecondRecord(z zone) ([]*fault.Error, error) {
	if !id.chain.announcesCurrentKey() || id.Revoked(id.Key()) {
		return nil, nil
	}
	saved := id.chain.announcement
	atOwnName := z.announcements[:z.atOwnName]
	published := id.chain.announcementsOf(id.Key(), atOwnName)
	if len(published) == 0 || slices.Contains(atOwnName, saved.text) {
		return nil, nil
	}
	for _, other := range published {
		if other.covers(saved.Record) {
			id.chain.announcement = other
			return nil, id.save()
		}
	}
	warning := fault.New(fault.Verification, "second-record",
		"the zone has a different identity record of the key %s, and DMP's client cannot choose between two",
		identity.FormatKey(id.Key())).
		WithHint("delete this value at %s: %s", id.Subject().IdentityName(id.Settings.Hashed), published[0].text)
	return []*fault.Error{warning}, nil
}
