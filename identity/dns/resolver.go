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
	"encoding/hex"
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

const (
	udpSize    = 1232 // fits any path without fragments
	maxAliases = 8
)

// A Resolver looks up TXT values. The zero value asks the system's name servers.
type Resolver struct {
	Server  string        // HOST or HOST:PORT
	Timeout time.Duration // for one name, retries included
}

// Rotations returns the values that [identity.Walk] needs. If either of a user's
// two names cannot be read, it fails.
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

// Identities returns the values among which [identity.Fetch] chooses.
func (r Resolver) Identities(ctx context.Context, subject identity.Subject) ([]string, error) {
	for _, name := range subject.IdentityNames() {
		if values, err := r.TXT(ctx, name); err != nil || len(values) > 0 {
			return values, err
		}
	}
	return nil, nil
}

// TXT returns the values at a name, each with its strings joined. It follows
// aliases. A failure has the code "lookup-failed".
func (r Resolver) TXT(ctx context.Context, name string) (values []string, err error) {
	if _, ok := wire.IsDomainName(name); !ok {
		return nil, fault.New(fault.Usage, "bad-subject", "%s is too long for a DNS name", name)
	}
	servers := []string{withPort(r.Server)}
	if r.Server == "" {
		if servers, err = systemServers(); err != nil || len(servers) == 0 {
			return nil, fault.New(fault.Network, "lookup-failed", "cannot find the system's name servers: %w", cmp.Or(err, errors.New("none is set"))).
				WithHint("name one with --server ADDR")
		}
	}
	share := cmp.Or(r.Timeout, DefaultTimeout) / time.Duration(len(servers))
	for _, server := range servers {
		if values, err = lookUp(ctx, server, name, share); err == nil {
			break
		}
	}
	return values, err
}

func withPort(server string) string {
	if _, _, err := net.SplitHostPort(server); err == nil {
		return server
	}
	return net.JoinHostPort(strings.Trim(server, "[]"), "53")
}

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
		values := valuesAt(answer, owner)
		switch {
		case len(values) > 0:
			return values, nil
		case owner != asked: // the server may not have followed the alias to its end
			asked = owner
		case isReferral(answer):
			return nil, lookupFailed(server, name, "it only refers to other servers").WithHint("ask a resolver, or one of the zone's own servers")
		case slices.ContainsFunc(answer.Answer, func(rr wire.RR) bool { return rr.Header().Rrtype != wire.TypeRRSIG }):
			return nil, lookupFailed(server, name, "its answer is about something else").WithHint("try another with --server ADDR")
		default:
			return nil, nil
		}
	}
	return nil, lookupFailed(server, name, "its aliases do not end").WithHint("correct the zone's CNAME records")
}

func followAliases(answer *wire.Msg, name string) string {
	for range maxAliases {
		i := slices.IndexFunc(answer.Answer, func(rr wire.RR) bool {
			_, alias := rr.(*wire.CNAME)
			return alias && wire.CanonicalName(rr.Header().Name) == name
		})
		if i < 0 {
			break
		}
		name = wire.CanonicalName(answer.Answer[i].(*wire.CNAME).Target)
	}
	return name
}

// isReferral reports whether an empty answer says nothing of the name itself.
func isReferral(answer *wire.Msg) bool {
	has := func(t uint16) bool {
		return slices.ContainsFunc(answer.Ns, func(rr wire.RR) bool { return rr.Header().Rrtype == t })
	}
	if answer.Rcode == wire.RcodeNameError || answer.Authoritative || has(wire.TypeSOA) {
		return false
	}
	return has(wire.TypeNS) || !answer.RecursionAvailable
}

func valuesAt(answer *wire.Msg, owner string) (values []string) {
	for _, rr := range answer.Answer {
		var raw wire.RFC3597 // since a TXT's own strings hold escapes
		if h := rr.Header(); h.Rrtype != wire.TypeTXT || h.Class != wire.ClassINET || wire.CanonicalName(h.Name) != owner {
			continue
		}
		_ = raw.ToRFC3597(rr) // what was unpacked packs again
		data, _ := hex.DecodeString(raw.Rdata)
		var value []byte
		for len(data) > 0 {
			end := min(1+int(data[0]), len(data))
			value, data = append(value, data[1:end]...), data[end:]
		}
		values = append(values, string(value))
	}
	return values
}

// query returns a whole answer whose status is NOERROR or NXDOMAIN. UDP has a
// third of the time left before ctx's deadline, and TCP the rest.
func query(ctx context.Context, server, name string, qtype uint16) (*wire.Msg, error) {
	deadline, _ := ctx.Deadline()
	question := new(wire.Msg).SetQuestion(name, qtype)
	udp := wire.Client{Timeout: time.Until(deadline) / 3}
	answer, _, err := udp.ExchangeContext(ctx, question.Copy().SetEdns0(udpSize, false), server)
	if err != nil || answer.Truncated || answer.Rcode == wire.RcodeFormatError {
		tcp := wire.Client{Net: "tcp", Timeout: time.Until(deadline)}
		answer, _, err = tcp.ExchangeContext(ctx, question, server)
	}
	switch {
	case err != nil:
		return nil, lookupFailed(server, name, silence(err)).WithHint("check the server and the network; a failed lookup may hide a revocation")
	case answer.Rcode == wire.RcodeRefused:
		return nil, lookupFailed(server, name, "it answered REFUSED").WithHint("it probably does not hold that zone, and will not resolve for you; check --server")
	case answer.Rcode != wire.RcodeSuccess && answer.Rcode != wire.RcodeNameError:
		return nil, lookupFailed(server, name, "it answered "+wire.RcodeToString[answer.Rcode]).WithHint("the zone's servers may be down, or its DNSSEC broken; try again later")
	case answer.Truncated || !answer.Response || len(answer.Question) != 1 || answer.Question[0].Qtype != qtype || wire.CanonicalName(answer.Question[0].Name) != name:
		return nil, lookupFailed(server, name, "its answer is cut short, or is to another question").WithHint("try another with --server ADDR")
	}
	return answer, nil
}

func silence(err error) string {
	if e, ok := errors.AsType[net.Error](err); ok && e.Timeout() {
		return "it did not answer in time"
	}
	if e, ok := errors.AsType[*net.OpError](err); ok {
		return e.Err.Error()
	}
	return err.Error()
}

func lookupFailed(server, name, why string) *fault.Error {
	return fault.New(fault.Network, "lookup-failed", "cannot look up %s at %s: %s", strings.TrimSuffix(name, "."), server, why)
}
