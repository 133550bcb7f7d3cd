package custodian

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/internal/origin"
)

const maxPending = 64

// ParseOrigin returns a web origin as browsers send it: scheme, host and any port
// but the default, in lower case.
func ParseOrigin(s string) (string, error) { return origin.Parse(s) }

func parseOriginAndScopes(origin string, scopes []string) (string, []string, error) {
	origin, err := ParseOrigin(origin)
	if err != nil {
		return "", nil, err
	}
	scopes, err = delegate.ParseScopes(scopes...)
	return origin, scopes, err
}

// covers reports whether every wanted scope is granted.
func covers(granted, wanted []string) bool {
	for _, scope := range wanted {
		if !slices.Contains(granted, scope) {
			return false
		}
	}
	return true
}

// approvalMessage is what the root signs to approve a grant. Without that, whoever could
// write the state file would be handed keys by a running custodian.
func (g *Grant) approvalMessage() []byte {
	scopes := strings.Join(g.Scopes, ",")
	return fmt.Appendf(nil, "keyturn-grant-v1\x00%s\n%s\n%d", g.Origin, scopes, g.Granted.UnixMilli())
}

// approvedGrant returns the origin's grant if the root has signed it.
func (c *Custodian) approvedGrant(s *state, origin string) *storedGrant {
	g := s.grant(origin)
	if g == nil || !c.root.Verify(g.approvalMessage(), g.Approval) {
		return nil
	}
	return g
}

// Allow approves scopes for an origin, beside any that it already has.
func (c *Custodian) Allow(ctx context.Context, origin string, scopes []string) (Grant, error) {
	origin, scopes, err := parseOriginAndScopes(origin, scopes)
	if err != nil {
		return Grant{}, err
	}
	var grant Grant
	err = c.update(ctx, func(s *state) (changed bool, err error) {
		grant, err = c.approve(ctx, s, origin, scopes)
		if err != nil {
			return false, err
		}
		return true, nil
	})
	if err != nil {
		return Grant{}, err
	}
	return grant, nil
}

// approve widens or makes the origin's grant, has the root sign it, and logs it.
func (c *Custodian) approve(ctx context.Context, s *state, origin string, added []string) (Grant, error) {
	// Earlier scopes are kept only if the root has signed them.
	if earlier := c.approvedGrant(s, origin); earlier != nil {
		added = slices.Concat(added, earlier.Scopes)
	}
	scopes, err := delegate.ParseScopes(added...)
	if err != nil {
		return Grant{}, err
	}
	g := s.grant(origin)
	if g == nil {
		g = &storedGrant{Grant: Grant{Origin: origin}}
		s.Grants = append(s.Grants, g)
	}
	g.Scopes = scopes
	g.Granted = c.now()
	g.Approval, err = c.cfg.Root.Sign(ctx, g.approvalMessage())
	if err != nil {
		return Grant{}, err
	}
	if err := c.log(ctx, "custodian.granted", g.Grant, nil); err != nil {
		return Grant{}, err
	}
	s.Pending = slices.DeleteFunc(s.Pending, func(r Request) bool {
		return r.Origin == origin && covers(scopes, r.Scopes)
	})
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

// log passes an event to [Config.Log], if there is one.
func (c *Custodian) log(ctx context.Context, eventType string, g Grant, revoked []Issued) error {
	if c.cfg.Log == nil {
		return nil
	}
	e := Event{Type: eventType, Root: delegate.HashKey(c.root), Origin: g.Origin, Scopes: g.Scopes}
	for _, k := range revoked {
		e.Revoked = append(e.Revoked, k.Hash)
	}
	return c.cfg.Log(ctx, e)
}

// addPending notes a request for the owner, and reports whether it is new. An origin has
// one at a time, so that it cannot crowd out the others.
func (s *state) addPending(r Request) bool {
	i := slices.IndexFunc(s.Pending, func(p Request) bool { return p.Origin == r.Origin })
	if i < 0 {
		// When the list is full, the oldest request makes room.
		excess := max(0, len(s.Pending)+1-maxPending)
		s.Pending = append(s.Pending[excess:], r)
		return true
	}
	if slices.Equal(s.Pending[i].Scopes, r.Scopes) {
		return false
	}
	s.Pending[i] = r
	return true
}
