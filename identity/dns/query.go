package dns

import (
	"context"
	"encoding/hex"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	wire "github.com/miekg/dns"

	"github.com/keyturn/keyturn/fault"
)

// udpSize is the size of answer that fits any path without fragments.
const udpSize = 1232

// query returns a whole answer whose status is NOERROR or NXDOMAIN.
func query(ctx context.Context, server, name string, qtype uint16) (*wire.Msg, error) {
	answer, err := exchange(ctx, server, new(wire.Msg).SetQuestion(name, qtype))
	if err != nil {
		return nil, lookupFailed(server, name, describeNetworkError(err)).
			WithHint("check the server and the network; a failed lookup may hide a revocation")
	}
	switch answer.Rcode {
	case wire.RcodeSuccess, wire.RcodeNameError:
	case wire.RcodeRefused:
		return nil, lookupFailed(server, name, "it answered REFUSED").
			WithHint("it probably does not hold that zone, and will not resolve for you; check --server")
	default:
		return nil, lookupFailed(server, name, "it answered "+wire.RcodeToString[answer.Rcode]).
			WithHint("the zone's servers may be down, or its DNSSEC broken; try again later")
	}
	if answer.Truncated || !isAnswerTo(answer, name, qtype) {
		return nil, lookupFailed(server, name, "its answer is cut short, or is to another question").
			WithHint("try another with --server ADDR")
	}
	return answer, nil
}

// exchange asks by UDP, and then by TCP if need be. UDP has a third of the time left
// before ctx's deadline, and TCP the rest.
func exchange(ctx context.Context, server string, question *wire.Msg) (*wire.Msg, error) {
	deadline, _ := ctx.Deadline()
	udp := wire.Client{Timeout: time.Until(deadline) / 3}
	answer, _, err := udp.ExchangeContext(ctx, question.Copy().SetEdns0(udpSize, false), server)
	if err != nil || answer.Truncated || answer.Rcode == wire.RcodeFormatError {
		tcp := wire.Client{Net: "tcp", Timeout: time.Until(deadline)}
		answer, _, err = tcp.ExchangeContext(ctx, question, server)
	}
	return answer, err
}

func isAnswerTo(answer *wire.Msg, name string, qtype uint16) bool {
	if !answer.Response || len(answer.Question) != 1 {
		return false
	}
	question := answer.Question[0]
	return question.Qtype == qtype && wire.CanonicalName(question.Name) == name
}

// followAliases returns the name to which the answer's CNAME records lead.
func followAliases(answer *wire.Msg, name string) string {
	for range maxAliases {
		target, ok := aliasTarget(answer, name)
		if !ok {
			break
		}
		name = target
	}
	return name
}

func aliasTarget(answer *wire.Msg, name string) (string, bool) {
	for _, rr := range answer.Answer {
		alias, ok := rr.(*wire.CNAME)
		if ok && wire.CanonicalName(alias.Hdr.Name) == name {
			return wire.CanonicalName(alias.Target), true
		}
	}
	return "", false
}

// isReferral reports whether an empty answer says nothing of the name itself.
func isReferral(answer *wire.Msg) bool {
	authorityHas := func(rrtype uint16) bool {
		return slices.ContainsFunc(answer.Ns, func(rr wire.RR) bool { return rr.Header().Rrtype == rrtype })
	}
	if answer.Rcode == wire.RcodeNameError || answer.Authoritative || authorityHas(wire.TypeSOA) {
		return false
	}
	return authorityHas(wire.TypeNS) || !answer.RecursionAvailable
}

// valuesAt returns the answer's TXT values at one name.
func valuesAt(answer *wire.Msg, owner string) []string {
	var values []string
	for _, rr := range answer.Answer {
		header := rr.Header()
		if header.Rrtype == wire.TypeTXT && header.Class == wire.ClassINET && wire.CanonicalName(header.Name) == owner {
			values = append(values, joinStrings(rr))
		}
	}
	return values
}

// joinStrings returns a TXT record's value. It reads the record's raw bytes, since the
// library's own strings hold escapes. There, each string has a byte of length before it.
func joinStrings(rr wire.RR) string {
	// Neither step can fail for a record that the library has unpacked.
	var raw wire.RFC3597
	_ = raw.ToRFC3597(rr)
	data, _ := hex.DecodeString(raw.Rdata)

	var value []byte
	for len(data) > 0 {
		end := min(1+int(data[0]), len(data))
		value = append(value, data[1:end]...)
		data = data[end:]
	}
	return string(value)
}

// describeNetworkError says why a server gave no answer, without repeating its address.
func describeNetworkError(err error) string {
	if e, ok := errors.AsType[net.Error](err); ok && e.Timeout() {
		return "it did not answer in time"
	}
	if e, ok := errors.AsType[*net.OpError](err); ok {
		return e.Err.Error()
	}
	return err.Error()
}

func lookupFailed(server, name, why string) *fault.Error {
	return fault.New(fault.Network, "lookup-failed",
		"cannot look up %s at %s: %s", strings.TrimSuffix(name, "."), server, why)
}
