package owner

import (
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// A chain is an identity's current key and its signed records.
type chain struct {
	subject      identity.Subject
	key          *key.PublicKey
	hops         []hop // oldest first
	revocations  []revocation
	announcement announcement
	unfinished   bool // the last hop is saved, and may not be published
}

// A hop is a rotation, with the text of its record.
type hop struct {
	identity.Rotation
	text string
}

// A revocation is a revoked key, with the text of its record.
type revocation struct {
	key  *key.PublicKey
	text string
}

// An announcement is a user's identity record, with its text.
type announcement struct {
	identity.Record
	text string
}

func (c *chain) clone() chain {
	copied := *c
	copied.hops = slices.Clone(c.hops)
	copied.revocations = slices.Clone(c.revocations)
	return copied
}

// add takes in a record of any kind, if it is about this subject and well signed.
func (c *chain) add(txt string) error {
	if r, err := identity.ParseRotation(txt); err == nil && r.Subject == c.subject {
		c.addHop(hop{Rotation: r, text: txt})
		return nil
	}
	if r, err := identity.ParseRevocation(txt); err == nil && r.Subject == c.subject {
		if !c.revoked(r.Key) {
			c.revocations = append(c.revocations, revocation{key: r.Key, text: txt})
		}
		return nil
	}
	if r, err := identity.ParseRecord(txt); err == nil && r.Username == c.subject.User() {
		c.announcement = announcement{Record: r, text: txt}
		return nil
	}
	return fault.New(fault.Malformed, "bad-record", "%.40q is not a well-signed record of %s", txt, c.subject)
}

// addHop puts h in the place of the hop that it renews, or else last.
func (c *chain) addHop(h hop) {
	for i, saved := range c.hops {
		if saved.Old.Equal(h.Old) && saved.New.Equal(h.New) {
			c.hops[i] = h
			return
		}
	}
	c.hops = append(c.hops, h)
}

// texts returns the records in the order of publishing. Revocations come first, so
// that if publishing is cut off, nothing has led readers to rely on a stolen key.
func (c *chain) texts() []string {
	texts := []string{}
	for _, r := range c.revocations {
		texts = append(texts, r.text)
	}
	for _, h := range c.hops {
		texts = append(texts, h.text)
	}
	if c.announcesCurrentKey() && !c.revoked(c.key) {
		texts = append(texts, c.announcement.text)
	}
	return texts
}

func (c *chain) announcesCurrentKey() bool {
	return c.announcement.Key.Equal(c.key)
}

func (c *chain) revoked(k *key.PublicKey) bool {
	return slices.ContainsFunc(c.revocations, func(r revocation) bool { return r.key.Equal(k) })
}

// hasRevokedKey reports whether either key of h is revoked, so that no walk passes it.
func (c *chain) hasRevokedKey(h hop) bool {
	return c.revoked(h.Old) || c.revoked(h.New)
}

func (c *chain) knows(k *key.PublicKey) bool {
	if k.Equal(c.key) || c.revoked(k) {
		return true
	}
	return slices.ContainsFunc(c.hops, func(h hop) bool { return h.Old.Equal(k) || h.New.Equal(k) })
}

func (c *chain) previous() *key.PublicKey {
	if len(c.hops) == 0 {
		return nil
	}
	last := c.hops[len(c.hops)-1]
	if !last.New.Equal(c.key) {
		return nil
	}
	return last.Old
}

func (c *chain) highestSeq() uint64 {
	var highest uint64
	for _, h := range c.hops {
		highest = max(highest, h.Seq)
	}
	return highest
}

// adoptHops takes in the published hops that lead to the current key, if the chain has
// none yet. The next hop then follows them, and all are republished together.
func (c *chain) adoptHops(z zone) {
	if len(c.hops) > 0 {
		return
	}
	k := c.key
	for {
		arriving := z.about(k).arriving
		if len(arriving) == 0 {
			return
		}
		latest := slices.MaxFunc(arriving, compareExpiry)
		if c.knows(latest.Old) {
			return
		}
		c.hops = slices.Insert(c.hops, 0, latest)
		c.adoptRevocation(z, latest.Old)
		k = latest.Old
	}
}

// adoptRevocation takes in the zone's revocation of k, if there is one. A hop that was
// republished without it could outlive it, and lead readers on from a stolen key.
func (c *chain) adoptRevocation(z zone, k *key.PublicKey) {
	facts := z.about(k)
	if facts.revoked && !c.revoked(k) {
		c.revocations = append(c.revocations, facts.revocation)
	}
}

func compareExpiry(a, b hop) int {
	return a.Expires.Compare(b.Expires)
}
