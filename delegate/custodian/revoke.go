package custodian

import (
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// Revoke ends an origin's grant, and puts every key that it was given on the deny
// list. Those keys work wherever that list is not applied, until they expire. If
// only the log fails, the keys are returned with its error.
//
// For 30 days it can be called again: it then returns the same keys, and logs the
// revocation if that is still to be done.
func (c *Custodian) Revoke(ctx context.Context, origin string) ([]Issued, error) {
	origin, err := ParseOrigin(origin)
	if err != nil {
		return nil, err
	}
	var keys []Issued
	err = c.update(ctx, func(s *state) (bool, error) {
		changed := s.endGrant(origin, c.now())
		ended := s.lastEnded(origin)
		if ended == nil {
			return false, fault.New(fault.Usage, "no-grant", "%s has no grant", origin).
				WithHint("the grants are shown by: keyturn custodian list --key %s", c.root.ID())
		}
		keys = ended.Keys
		return changed, nil
	})
	if err != nil {
		return nil, err
	}
	if err := c.logRevocation(ctx, origin); err != nil {
		return keys, fault.From(err, fault.Signing, "log-failed").
			WithHint("the grant is revoked all the same; revoke it again to finish recording that in the log")
	}
	return keys, nil
}

// endGrant revokes the origin's grant, and reports whether it had one.
func (s *state) endGrant(origin string, now time.Time) bool {
	g := s.grant(origin)
	if g == nil {
		return false
	}
	s.Grants = slices.DeleteFunc(s.Grants, func(other *storedGrant) bool { return other.Origin == origin })
	s.Revoked = append(s.Revoked, g.Keys...)
	s.Ended = slices.DeleteFunc(s.Ended, func(other *endedGrant) bool { return other.Origin == origin })
	s.Ended = append(s.Ended, &endedGrant{Grant: g.Grant, Revoked: now})
	return true
}

// logRevocation logs the end of the origin's last grant, unless that has been done.
func (c *Custodian) logRevocation(ctx context.Context, origin string) error {
	if c.cfg.Log == nil {
		return nil
	}
	return c.update(ctx, func(s *state) (bool, error) {
		ended := s.lastEnded(origin)
		if ended == nil || ended.Logged {
			return false, nil
		}
		if err := c.log(ctx, "custodian.revoked", ended.Grant, ended.Keys); err != nil {
			return false, err
		}
		ended.Logged = true
		return true, nil
	})
}
