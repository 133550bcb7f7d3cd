package impact

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/internal/sniff"
)

// A standing is what a file's records say of the key, for one subject.
type standing struct {
	subject        identity.Subject
	left, revoked  bool
	since, through time.Time
}

func (s *survey) recordImpact() {
	ed, _ := s.leaked.Halves()
	for _, file := range s.records {
		statements := identity.SignedBy(s.leaked, file.value)
		if statements == nil {
			continue
		}
		item := Item{Path: file.path, Kind: string(sniff.Records)}
		var standings []*standing
		of := func(subject identity.Subject, at time.Time) *standing {
			if at.After(item.SignedAt) {
				item.SignedAt = at
			}
			i := slices.IndexFunc(standings, func(st *standing) bool { return st.subject == subject })
			if i < 0 {
				i, standings = len(standings), append(standings, &standing{subject: subject, since: at})
			}
			return standings[i]
		}
		for _, st := range statements {
			switch {
			case st.Revocation != nil:
				found := of(st.Revocation.Subject, st.Revocation.Time)
				found.revoked, found.through = true, st.Revocation.Time
			case st.Rotation != nil && st.Rotation.Old.Equal(ed):
				found := of(st.Rotation.Subject, st.Rotation.Time)
				found.left, found.through = true, st.Rotation.Time
			case st.Rotation != nil:
				of(st.Rotation.Subject, st.Rotation.Time)
			default:
				item.SignedAt = cmp.Or(item.SignedAt, st.Record.Time)
			}
		}
		s.weighRecords(item, standings, len(statements))
	}
}

func (s *survey) weighRecords(item Item, standings []*standing, records int) {
	ed, _ := s.leaked.Halves()
	name, makeKey := s.replacement(ed)
	mend := func(verb string, rest ...string) string {
		return command(slices.Concat([]string{"identity", verb, "--experimental", "--reason", "compromise", "--key", cmp.Or(s.held.Name, identitystore.Hex(ed))}, rest)...)
	}
	details := []string{fmt.Sprintf("the key signed %d of its records", records)}
	if standings == nil && !s.moved() { // an identity record names no host
		item.Commands = append(slices.Clip(makeKey), mend("rotate", "--to", name))
	}
	for _, st := range standings {
		s.lives = append(s.lives, life{Key: ed.ID(), Where: st.subject.String(), From: st.since, Until: st.through, Leaked: true})
		subject := []string{"--type", st.subject.Type().String(), "--", st.subject.String()}
		switch {
		case st.revoked:
			details = append(details, "it is revoked for "+st.subject.String()+", once that record is published")
		case st.left:
			details = append(details, "a thief who can publish could fork "+st.subject.String())
			item.Commands = append(item.Commands, mend("revoke", subject...))
		default:
			details = append(details, "a thief who can publish could take over "+st.subject.String())
			item.Commands = append(append(item.Commands, makeKey...), mend("rotate", append([]string{"--to", name}, subject...)...))
		}
	}
	item.Detail = strings.Join(details, "; ")
	s.add(item)
}

// moved reports whether any record rotates the key away, or revokes it.
func (s *survey) moved() bool {
	return slices.ContainsFunc(s.records, func(file found[[]string]) bool {
		return slices.ContainsFunc(identity.SignedBy(s.leaked, file.value), func(st identity.Statement) bool {
			return st.Revocation != nil || st.Rotation != nil && s.isLeaked(st.Rotation.Old)
		})
	})
}

func (s *survey) custodianImpact() {
	for _, file := range s.custodians {
		v, item := file.value, Item{Path: file.path, Kind: string(sniff.Grants)}
		if s.isLeaked(v.Root) {
			name, commands := s.replacement(v.Root)
			item.Commands = append([]string{"echo " + delegate.HashKey(v.Root).String() + " >> deny.txt"}, commands...)
			item.Detail = fmt.Sprintf("the key is the root, and can issue any Permit; grants: %d. Every service must deny it, and a new root is a new identity", len(v.Grants))
			for _, g := range v.Grants {
				allow := []string{"custodian", "allow", g.Origin, "--key", name}
				if len(g.Scopes) > 0 {
					allow = append(allow, "--scopes", strings.Join(g.Scopes, ","))
				}
				if item.Commands = append(item.Commands, command(allow...)); g.Granted.After(item.SignedAt) {
					item.SignedAt = g.Granted
				}
				s.lives = append(s.lives, life{Key: v.Root.ID(), Where: "grant to " + g.Origin, From: g.Granted, Leaked: true})
			}
			s.add(item)
			continue
		}
		keys, mine := issuedKeys(v), func(k custodian.Issued) bool { return k.Fingerprint == s.Fingerprint }
		if i := slices.IndexFunc(keys, mine); i >= 0 {
			if !slices.ContainsFunc(v.Revoked, mine) {
				item.Commands = []string{command("custodian", "revoke", keys[i].Origin, "--key", v.Root.ID())}
			}
			item.Commands = append(item.Commands, command("custodian", "deny-list", "--key", v.Root.ID())+" >> deny.txt")
			item.Detail = fmt.Sprintf("the key was given to %s, and works until %s wherever the deny list is not applied", keys[i].Origin, day(keys[i].Expires))
			s.add(item)
		}
	}
}
