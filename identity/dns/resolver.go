// Package dns reads and publishes the records of package identity: by DNS query,
// by RFC 2136 update, through a DMP node's HTTP route, or as zone-file lines.
//
// Only NXDOMAIN and an empty answer mean "no records". Whatever else goes wrong
// is a [fault.Network], since a blocked lookup may hide a revocation. Answers are
// not checked against DNSSEC: for that, ask a validating resolver that you trust.
package dns

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	wire "github.com/miekg/dns"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
)

// DefaultTimeout limits each call for which no other limit is set.
const DefaultTimeout = 10 * time.Second

// maxAliases limits both the CNAME records followed in one answer and the queries for one name.
const maxAliases = 8

// A Resolver looks up TXT values. The zero value asks the system's name servers.
type Resolver struct {
	Server  string        // HOST or HOST:PORT
	Timeout time.Duration // for one name, retries included
}

// Rotations returns the values that [identity.Walk] needs. If any of the subject's
// names cannot be read, it fails.
func (r Resolver) Rotations(ctx context.Context, subject identity.Subject) ([]string, error) {
	var all []string
	for _, name := range subject.RotationNames() {
		values, err := r.TXT(ctx, name)
		if err != nil {
			return nil, err
		}
		all = append(all, values...)
	}
	return all, nil
}

// Identities returns the values among which [identity.Fetch] chooses: those at the name
// that a host's users share or, if that has no record of DMP, at the user's hashed name.
// Other values do not count, since a wildcard TXT record answers for every name.
func (r Resolver) Identities(ctx context.Context, subject identity.Subject) ([]string, error) {
	var all []string
	for _, name := range subject.IdentityNames() {
		values, err := r.TXT(ctx, name)
		if err != nil {
			return nil, err
		}
		all = append(all, values...)
		if (identity.Values{Texts: values}).HasRecords() {
			break
		}
	}
	return all, nil
}

// TXT returns the values at a name, each with its strings joined. It follows
// aliases. A failure has the code "lookup-failed".
func (r Resolver) TXT(ctx context.Context, name string) (values []string, err error) {
	if _, ok := wire.IsDomainName(name); !ok {
		return nil, fault.New(fault.Usage, "bad-subject", "%s is too long for a DNS name", name)
	}
	servers, err := r.servers()
	if err != nil {
		return nil, fault.New(fault.Network, "lookup-failed", "cannot find the system's name servers: %w", err).
			WithHint("name one with --server ADDR")
	}
	// Each server has an equal share of the time. If all fail, the last error is returned.
	share := cmp.Or(r.Timeout, DefaultTimeout) / time.Duration(len(servers))
	for _, server := range servers {
		values, err = lookUp(ctx, server, name, share)
		if err == nil {
			return values, nil
		}
	}
	return nil, err
}

// servers returns at least one address to ask.
func (r Resolver) servers() ([]string, error) {
	if r.Server != "" {
		return []string{withPort(r.Server)}, nil
	}
	servers, err := systemServers()
	if err != nil {
		return nil, err
	}
	if len(servers) == 0 {
		return nil, errors.New("none is set")
	}
	return servers, nil
}

// withPort adds DNS's port to an address that has none.
func withPort(server string) string {
	if _, _, err := net.SplitHostPort(server); err == nil {
		return server
	}
	return net.JoinHostPort(strings.Trim(server, "[]"), "53")
}

// lookUp asks one server for the TXT values at a name.
func lookUp(ctx context.Context, server, name string, limit time.Duration) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	asked := wire.CanonicalName(name)
	for range maxAliases {
		answer, err := query(ctx, server, asked, wire.TypeTXT)
		if err != nil {
			return nil, err
		}
		owner := followAliases(answer, asked)
		if values := valuesAt(answer, owner); len(values) > 0 {
			return values, nil
		}
		if owner == asked {
			return nil, checkNoRecords(answer, server, name)
		}
		// The server may not have followed the alias to its end.
		asked = owner
	}
	return nil, lookupFailed(server, name, "its aliases do not end").WithHint("correct the zone's CNAME records")
}

// checkNoRecords fails unless an answer without values really says that there are none.
func checkNoRecords(answer *wire.Msg, server, name string) error {
	if isReferral(answer) {
		return lookupFailed(server, name, "it only refers to other servers").
			WithHint("ask a resolver, or one of the zone's own servers")
	}
	if slices.ContainsFunc(answer.Answer, func(rr wire.RR) bool { return rr.Header().Rrtype != wire.TypeRRSIG }) {
		return lookupFailed(server, name, "its answer is about something else").
			WithHint("try another with --server ADDR")
	}
	return nil
}
