package custodian

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
)

const (
	maxPending = 64
	maxOrigin  = 300
)

// ParseOrigin returns a web origin as browsers send it: scheme, host and any port
// but the default, in lower case.
func ParseOrigin(s string) (string, error) {
	s = strings.ToLower(strings.TrimSuffix(strings.TrimSpace(s), "/"))
	u, err := url.Parse(s)
	if err != nil || len(s) > maxOrigin || u.Hostname() == "" || s != u.Scheme+"://"+u.Host || strings.HasSuffix(s, ":") ||
		strings.Trim(u.Host, "abcdefghijklmnopqrstuvwxyz0123456789.-_:[]") != "" {
		return "", fault.New(fault.Usage, "bad-origin", "%.80q is not an origin", s).
			WithHint("give a scheme, a host in ASCII and perhaps a port, as in https://app.example")
	}
	if port := u.Port(); u.Scheme == "http" && port == "80" || u.Scheme == "https" && port == "443" {
		s = strings.TrimSuffix(s, ":"+port)
	}
	return s, nil
}

func normalise(origin string, scopes []string) (string, []string, error) {
	origin, err := ParseOrigin(origin)
	if err != nil {
		return "", nil, err
	}
	scopes, err = delegate.ParseScopes(scopes...)
	return origin, scopes, err
}

func covers(granted, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(s string) bool { return !slices.Contains(granted, s) })
}

// message is what the root signs to approve a grant. Without that, whoever could
// write the state file would be handed keys by a running custodian.
func (g *Grant) message() []byte {
	return fmt.Appendf(nil, "keyturn-grant-v1\x00%s\n%s\n%d", g.Origin, strings.Join(g.Scopes, ","), g.Granted.UnixMilli())
}

// approved returns the origin's grant if the root has signed it.
func (c *Custodian) approved(s *state, origin string) *storedGrant {
	if g := s.grant(origin); g != nil && c.root.Verify(g.message(), g.Approval) {
		return g
	}
	return nil
}

// Allow approves scopes for an origin, beside any that it already has.
func (c *Custodian) Allow(ctx context.Context, origin string, scopes []string) (Grant, error) {
	origin, scopes, err := normalise(origin, scopes)
	if err != nil {
		return Grant{}, err
	}
	var g *storedGrant
	err = c.update(ctx, func(s *state) (bool, error) {
		if old := c.approved(s, origin); old != nil {
			if scopes, err = delegate.ParseScopes(append(scopes, old.Scopes...)...); err != nil {
				return false, err
			}
		}
		if g = s.grant(origin); g == nil {
			g = &storedGrant{Grant: Grant{Origin: origin}}
			s.Grants = append(s.Grants, g)
		}
		g.Scopes, g.Granted = scopes, c.now()
		if g.Approval, err = c.cfg.Root.Sign(ctx, g.message()); err != nil {
			return false, err
		}
		if err := c.log(ctx, "custodian.granted", g.Grant, nil); err != nil {
			return false, err
		}
		s.Pending = slices.DeleteFunc(s.Pending, func(r Request) bool { return r.Origin == origin && covers(scopes, r.Scopes) })
		return true, nil
	})
	if err != nil {
		return Grant{}, err
	}
	return g.Grant, nil
}

// Dismiss drops an origin's pending requests.
func (c *Custodian) Dismiss(ctx context.Context, origin string) error {
	origin, err := ParseOrigin(origin)
	if err != nil {
		return err
	}
	return c.update(ctx, func(s *state) (bool, error) {
		s.Pending = slices.DeleteFunc(s.Pending, func(r Request) bool { return r.Origin == origin })
		return true, nil
	})
}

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

func (c *Custodian) log(ctx context.Context, what string, g Grant, revoked []Issued) error {
	if c.cfg.Log == nil {
		return nil
	}
	e := Event{Type: what, Root: delegate.HashKey(c.root), Origin: g.Origin, Scopes: g.Scopes}
	for _, k := range revoked {
		e.Revoked = append(e.Revoked, k.Hash)
	}
	return c.cfg.Log(ctx, e)
}

// ask notes a request for the owner, and reports whether it is new. An origin has
// one at a time, so that it cannot crowd out the others.
func (s *state) ask(r Request) bool {
	i := slices.IndexFunc(s.Pending, func(p Request) bool { return p.Origin == r.Origin })
	switch {
	case i >= 0 && slices.Equal(s.Pending[i].Scopes, r.Scopes):
		return false
	case i >= 0:
		s.Pending[i] = r
	default:
		s.Pending = append(s.Pending[max(0, len(s.Pending)-maxPending+1):], r)
	}
	return true
}
