package redis

import (
	"context"
	"crypto/tls"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/valkey-io/valkey-go"

	"github.com/keyturn/keyturn/fault"
)

// isRefusal reports whether err is the server's own answer.
func isRefusal(err error) bool {
	_, ok := errors.AsType[*valkey.ValkeyError](err)
	return ok
}

// refusedWith reports whether err is an answer that begins with one of the given words.
func refusedWith(err error, words ...string) bool {
	refusal, ok := errors.AsType[*valkey.ValkeyError](err)
	if !ok {
		return false
	}
	word, _, _ := strings.Cut(refusal.Error(), " ")
	return slices.Contains(words, word)
}

func isReplica(err error) bool {
	return errors.Is(err, errReplica) || refusedWith(err, "READONLY", "MASTERDOWN")
}

// isWritePaused reports whether a primary refuses writes for want of memory, disk or replicas.
func isWritePaused(err error) bool {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return e.Code == "redis-not-replicated"
	}
	return refusedWith(err, "OOM", "MISCONF", "NOREPLICAS")
}

// isPassing reports whether another attempt may succeed at once: a connection broke, or
// the client has yet to learn of a new primary. A server that is down is not waited for,
// so that requests do not pile up.
func isPassing(err error) bool {
	if isReplica(err) || refusedWith(err, "TRYAGAIN", "UNBLOCKED") {
		return true
	}
	_, isVerdict := errors.AsType[*fault.Error](err)
	_, isDown := errors.AsType[dialError](err)
	if isVerdict || isDown || isRefusal(err) {
		return false
	}
	return !errors.Is(err, errPolicyHidden) && !errors.Is(err, valkey.ErrClosing)
}

// explain gives a failure its code and its hint.
func (s settings) explain(err error) error {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return e
	}
	if errors.Is(err, errPolicyHidden) {
		return fault.New(fault.Usage, "redis-eviction-unknown",
			"%s does not show whether it evicts keys, so a replay could get through", s.name()).
			WithHint("allow this user the command INFO; or make sure that maxmemory-policy is noeviction, " +
				"and add the parameter eviction=unchecked to the URL")
	}
	if isReplica(err) {
		return fault.New(fault.Usage, "redis-replica", "%s is a replica, which cannot record requests", s.name()).
			WithHint("give the primary's address, or the sentinels' as redis+sentinel://HOST:PORT,HOST:PORT/MASTER")
	}
	hint := s.hint(err)
	// Redis repeats the arguments of a command that it does not know, and AUTH's is the password.
	if before, _, found := strings.Cut(err.Error(), ", with args"); found {
		err = errors.New(before)
	}
	return fault.New(fault.Network, "redis-failed", "%s: %w", s.name(), err).WithHint("%s", hint)
}

func (s settings) hint(err error) string {
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	badLogin := refusedWith(err, "NOAUTH", "WRONGPASS", "AUTH")
	switch {
	case badLogin && s.topology == sentinel:
		return "the password before the @ is the primary's; give the sentinels' own as ?sentinel_password=PASSWORD"
	case badLogin:
		return "check the user and the password in the URL, and percent-encode any punctuation in them"
	case badCertificate:
		return "use a host name that the certificate holds, and name a private authority with ?ca_file=PATH"
	case refusedWith(err, "NOPERM"):
		return "allow this user +set +get +pexpire +info +wait +ping +select +asking +cluster|slots +cluster|shards " +
			"+role on ~" + keyPrefix + "*"
	case refusedWith(err, "OOM"):
		return "raise the server's maxmemory; requests are refused until there is room"
	case refusedWith(err, "MOVED", "ASK") && s.topology == single:
		return "this is a node of a cluster: begin the URL with redis+cluster://"
	case refusedWith(err, "CLUSTERDOWN") || errors.Is(err, errSlotsUnserved):
		return "see what is wrong with redis-cli --cluster check"
	case strings.Contains(err.Error(), "cluster support disabled"), strings.Contains(err.Error(), "'SENTINEL'"):
		return "for a single server, begin the URL with redis://"
	case isRefusal(err):
		return "see the server's log"
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return "Redis did not answer in time: check its load and the network, and whether it needs TLS (rediss)"
	}
	return "check that Redis runs at this address, and whether it needs TLS (rediss)"
}
