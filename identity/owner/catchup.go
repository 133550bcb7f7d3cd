package owner

import (
	"context"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

// CatchUpOptions are the settings of [Identity.CatchUp].
type CatchUpOptions struct {
	// To is the key that the owner now holds. It signs nothing. It is a signer so that no
	// key can be taken on the zone's word, since a thief's hop is well signed too.
	To key.Signer
	// From is the key to start at if the identity has none yet. Otherwise it is ignored.
	From *key.PublicKey
}

// A CatchUpResult is the answer of [Identity.CatchUp].
type CatchUpResult struct {
	Hops int // how many hops were taken from the zone
	// Warnings have the code "fork", if a rival hop leaves one of the keys passed.
	Warnings []*fault.Error
}

// CatchUp makes To the current key, after another program or machine has rotated to it.
// It takes from the zone the well-signed hops that lead there from the current key,
// expired or not, with any revocations of their keys and To's identity record. It saves
// them, and publishes nothing. No hop that leads elsewhere, or on from To, is taken.
//
// If no such hops are found, or there is no zone to read, nothing changes and the error
// has the code "no-succession".
func (id *Identity) CatchUp(ctx context.Context, opts CatchUpOptions) (CatchUpResult, error) {
	to, err := publicKey(opts.To)
	if err != nil {
		return CatchUpResult{}, err
	}
	from := id.Key()
	if from == nil {
		from = opts.From
	}
	if from == nil {
		return CatchUpResult{}, id.CheckExists()
	}
	if to.Equal(id.Key()) {
		return CatchUpResult{}, nil
	}
	if err := id.checkUnused(to); err != nil {
		return CatchUpResult{}, err
	}
	z, err := id.readZone(ctx)
	if err != nil {
		return CatchUpResult{}, err
	}
	path := id.chain.findPath(z, from, to)
	if len(path) == 0 {
		return CatchUpResult{}, fault.New(fault.Verification, "no-succession",
			"no hops of %s were found that lead from %s to %s",
			id.Subject(), identity.FormatKey(from), identity.FormatKey(to))
	}
	err = id.change(func() error {
		id.chain.adoptPath(z, path)
		return nil
	})
	if err != nil {
		return CatchUpResult{}, err
	}
	return CatchUpResult{Hops: len(path), Warnings: z.forkWarnings(path)}, nil
}

// findPath returns the fewest hops in the zone that lead from one key to another, through
// no key that the chain has had. It searches backwards: a hop needs the signature of the
// key that it leads to, so a thief who has only from cannot add to what is searched.
func (c *chain) findPath(z zone, from, to *key.PublicKey) []hop {
	// onward holds the path to the end from each key that has been reached.
	onward := map[string][]hop{identity.FormatKey(to): nil}
	queue := []*key.PublicKey{to}
	for len(queue) > 0 {
		k := queue[0]
		queue = queue[1:]
		arriving := z.about(k).arriving
		// Of a hop that has been renewed, the copy that lasts longest comes first.
		slices.SortStableFunc(arriving, func(a, b hop) int { return compareExpiry(b, a) })
		for _, h := range arriving {
			path := append([]hop{h}, onward[identity.FormatKey(k)]...)
			if h.Old.Equal(from) {
				return path
			}
			if _, reached := onward[identity.FormatKey(h.Old)]; reached || c.knows(h.Old) {
				continue
			}
			onward[identity.FormatKey(h.Old)] = path
			queue = append(queue, h.Old)
		}
	}
	return nil
}

// adoptPath extends the chain by published hops, with all that the zone says of their keys.
func (c *chain) adoptPath(z zone, path []hop) {
	c.key = path[0].Old
	c.adoptHops(z)
	for _, h := range path {
		c.addHop(h)
		c.adoptRevocation(z, h.Old)
		c.key = h.New
	}
	c.adoptRevocation(z, c.key)
	c.adoptAnnouncement(z)
	// A rotation that was still unfinished has been built upon, so there is no going back on it.
	c.unfinished = false
}

// forkWarnings warns of each hop that has a rival, unless a revocation has settled it.
func (z zone) forkWarnings(path []hop) []*fault.Error {
	var warnings []*fault.Error
	for _, h := range path {
		facts := z.about(h.Old)
		rival := slices.IndexFunc(facts.leaving, func(other hop) bool { return !other.New.Equal(h.New) })
		if rival < 0 || facts.revoked {
			continue
		}
		pin := identity.FormatKey(h.Old)
		warnings = append(warnings, fault.New(fault.Verification, "fork",
			"the zone also has a hop from your earlier key %s to %s, which was not taken; readers see a fork",
			pin, identity.FormatKey(facts.leaving[rival].New)).
			WithHint("if you did not make it, that key is stolen: give everyone your current key to pin, and run: %s",
				command("revoke", z.subject, "--key", pin)))
	}
	return warnings
}
