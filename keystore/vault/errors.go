package vault

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

func failure(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, code, format, args...)
}

// codeOf returns an error's code, or "" for nil.
func codeOf(err error) string {
	if failure, ok := errors.AsType[*fault.Error](err); ok {
		return failure.Code
	}
	return ""
}

func isCancelled(ctx context.Context) bool { return errors.Is(ctx.Err(), context.Canceled) }

// fail returns an error that starts with what the call was to do.
func (q *call) fail(code, format string, args ...any) *fault.Error {
	return failure(code, "cannot %s %s: %w", q.verb, q.key.name(), fmt.Errorf(format, args...))
}

func keyExists(r ref) *fault.Error {
	return failure("key-exists", "Vault already has a key at %s", r.name()).
		WithHint("choose another name, or adopt that key: %s", attachCommand(r))
}

func attachCommand(r ref) string {
	return "keyturn keys attach " + text.ShellWord(r.wholeKey().String())
}

// notReadBack adds, to the error of a key that was written and not read back, how to get it.
func notReadBack(r ref, err error) error {
	cause := fault.From(err, fault.Signing, "backend-failed")
	return cause.WithHint("%s; the key is not recorded, so adopt it once it shows: %s", cause.Hint, attachCommand(r))
}

// stillThrottled is the error of a call that a rate limit held up for too long.
func (q *call) stillThrottled() error {
	return q.fail("backend-throttled", "Vault at %s is limiting requests (status 429), and took none in time", q.key.addr).
		WithHint("run the command again later, raise the quota, or allow longer with KEYTURN_BACKEND_TIMEOUT")
}

// quote makes the words of a server or a library safe to show: one short line with
// no token in it. If the request held a key, they could too, so they are left out.
func (q *call) quote(s string) string {
	if q.holdsKey {
		return "details withheld"
	}
	if q.token != "" {
		s = strings.ReplaceAll(s, q.token, "[token]")
	}
	s = strings.Join(strings.Fields(s), " ")
	s = strings.TrimPrefix(s, "1 error occurred: * ")
	return text.Printable(fmt.Sprintf("%.300s", s))
}

// contextEnded is the error of a call that was interrupted or ran out of time.
func (q *call) contextEnded(ctx context.Context) error {
	if isCancelled(ctx) {
		return q.fail("backend-failed", "%w", ctx.Err()).WithHint("run the command again")
	}
	return q.fail("backend-timeout", "Vault at %s did not answer in time: %w", q.key.addr, ctx.Err()).
		WithHint("check the server, or allow longer with KEYTURN_BACKEND_TIMEOUT")
}

// explain describes a failed try, and says whether another might succeed.
func (q *call) explain(ctx context.Context, a answer) (retry, error) {
	if a.err == nil {
		return q.explainRefusal(a)
	}
	if ctx.Err() != nil {
		return never, q.contextEnded(ctx)
	}
	if hasType[*http.MaxBytesError](a.err) {
		return never, q.fail("backend-failed", "the answer from %s is larger than 8 MiB", q.key.addr).
			WithHint("check %s", q.key.family.addrVariable())
	}
	cause := a.err
	if wrapped, ok := errors.AsType[*url.Error](cause); ok {
		cause = wrapped.Err
	}
	unreachable := q.fail("backend-unreachable", "no answer from Vault at %s (%s)", q.key.addr, q.quote(cause.Error()))
	if hasType[*tls.CertificateVerificationError](cause) {
		return never, unreachable.WithHint("set %s to the certificate of the server's authority",
			q.key.family.caVariable())
	}
	unreachable = unreachable.WithHint("check %s and the network", q.key.family.addrVariable())
	if isMisconfigured(cause) {
		return never, unreachable
	}
	return ifSafe, unreachable
}

// hasType reports whether err's chain holds an error of type E.
func hasType[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// isMisconfigured reports whether a connection failed because of how it is set up,
// so that trying again cannot help.
func isMisconfigured(err error) bool {
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return lookup.IsNotFound
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Op == "remote error" // a TLS alert
	}
	return hasType[tls.RecordHeaderError](err) || errors.Is(err, http.ErrSchemeMismatch)
}
