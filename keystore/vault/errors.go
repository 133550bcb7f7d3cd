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

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A reason is what a refusal means, where a caller acts on it.
type reason int

const (
	otherReason reason = iota
	absent             // nothing is at the path
	deleted            // a KV version is deleted, and its path still taken
	conflict           // a KV path is taken
	badRequest
)

// A refusal is the cause of an error that the server answered with.
type refusal struct {
	reason reason
	text   string
}

func (r *refusal) Error() string { return r.text }

func reasonOf(err error) reason {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.reason
	}
	return otherReason
}

func failure(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, code, format, args...)
}

func (q *call) fail(code, format string, args ...any) *fault.Error {
	return failure(code, "cannot %s %s: %w", q.verb, q.key.name(), fmt.Errorf(format, args...))
}

func keyExists(r ref) *fault.Error {
	r.version = 0
	return failure("key-exists", "Vault already has a key at %s", r.name()).
		WithHint("choose another name, or adopt that key: keyturn keys attach %s", text.ShellWord(r.String()))
}

// quote makes another's words safe to show.
func (q *call) quote(s string) string {
	if q.secret {
		return "details withheld"
	}
	if q.token != "" {
		s = strings.ReplaceAll(s, q.token, "[token]")
	}
	s = strings.TrimPrefix(strings.Join(strings.Fields(s), " "), "1 error occurred: * ")
	return text.Printable(fmt.Sprintf("%.300s", s))
}

func (q *call) ended(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return q.fail("backend-failed", "%w", ctx.Err()).WithHint("run the command again")
	}
	return q.fail("backend-timeout", "Vault at %s did not answer in time: %w", q.key.addr, ctx.Err()).
		WithHint("check the server, or allow longer with KEYTURN_BACKEND_TIMEOUT")
}

// explain describes a failed try, and says whether another might succeed.
func (q *call) explain(ctx context.Context, a answer) (transient bool, err error) {
	switch {
	case a.err == nil:
		return q.refused(a)
	case ctx.Err() != nil:
		return false, q.ended(ctx)
	case is[*http.MaxBytesError](a.err):
		return false, q.fail("backend-failed", "the answer from %s is larger than 8 MiB", q.key.addr).WithHint("check VAULT_ADDR")
	}
	cause := a.err
	if wrapped, ok := errors.AsType[*url.Error](cause); ok {
		cause = wrapped.Err
	}
	e := q.fail("backend-unreachable", "no answer from Vault at %s (%s)", q.key.addr, q.quote(cause.Error()))
	if is[*tls.CertificateVerificationError](cause) {
		return false, e.WithHint("set VAULT_CACERT to the certificate of the server's authority")
	}
	return !lasting(cause), e.WithHint("check VAULT_ADDR and the network")
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// lasting reports whether a connection failed because of how it is set up.
func lasting(err error) bool {
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return lookup.IsNotFound
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Op == "remote error" // a TLS alert
	}
	return is[tls.RecordHeaderError](err) || errors.Is(err, http.ErrSchemeMismatch)
}

func (q *call) refused(a answer) (transient bool, err error) {
	var body struct {
		Errors []string `json:"errors"`
		Data   struct {
			Metadata *struct{} `json:"metadata"`
		} `json:"data"`
	}
	// A gateway may answer in HTML, which leaves the status to go by.
	parsed := json.Unmarshal(a.body, &body) == nil
	said := strings.Join(body.Errors, "; ")
	says := func(words string) bool { return strings.Contains(said, words) }
	detail := fmt.Sprintf("status %d", a.status)
	if said != "" {
		detail += ", " + q.quote(said)
	}
	fail := func(code string, why reason, what string) *fault.Error {
		return q.fail(code, "%w", &refusal{why, what + " (" + detail + ")"})
	}
	const checkURI = "check the URI, VAULT_ADDR and VAULT_NAMESPACE"
	switch status := a.status; {
	case status/100 == 3:
		return false, fail("backend-failed", otherReason, "Vault redirects to "+q.quote(a.header.Get("Location"))+", and the token stays here").
			WithHint("if you trust that server, set VAULT_ADDR to it")
	case status == http.StatusServiceUnavailable && says("sealed"):
		return false, fail("backend-sealed", otherReason, "Vault at "+q.key.addr+" is sealed").WithHint("have an operator unseal it")
	case status == http.StatusTooManyRequests:
		return true, fail("backend-throttled", otherReason, "Vault is limiting requests").WithHint("wait and run the command again, or raise the quota")
	case status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout:
		return true, fail("backend-unreachable", otherReason, "Vault at "+q.key.addr+" is unavailable").WithHint("check the server, and run the command again")
	case status == http.StatusForbidden || status == http.StatusUnauthorized:
		return false, fail("backend-denied", otherReason, "Vault denied the request").WithHint("%s", q.deniedHint())
	case says("less than the minimum encryption key version"):
		return false, fail("backend-denied", otherReason, fmt.Sprintf("version %d is retired", q.key.version)).
			WithHint("sign with the key that replaced it")
	case says("no handler for route"):
		hint := "; a place whose mount holds slashes ends in a slash"
		if q.key.scheme == kvScheme {
			hint = "; give a mount that holds slashes as ?mount=MOUNT"
		}
		return false, fail("missing-key", otherReason, "nothing is mounted at "+q.key.mount).WithHint("%s", checkURI+hint)
	case status == http.StatusNotFound && body.Data.Metadata != nil:
		return false, fail("missing-key", deleted, "the key is deleted").WithHint("unless it was destroyed, vault kv undelete brings it back")
	case status == http.StatusNotFound && parsed && said == "", says("signing key not found"),
		says("higher than the latest key version"), says("no such key version"):
		return false, fail("missing-key", absent, "Vault at "+q.key.addr+" has no such key or version").WithHint(checkURI)
	case says("check-and-set parameter did not match"):
		return false, fail("key-exists", conflict, "the path is taken")
	case status == http.StatusBadRequest:
		return false, fail("backend-failed", badRequest, "Vault refused the request").WithHint(checkURI)
	}
	return false, fail("backend-failed", otherReason, "Vault failed").WithHint("%s, and see the server's log", checkURI)
}

func (q *call) deniedHint() string {
	if q.token == "" {
		return "there is no token: log in to Vault, or set VAULT_TOKEN"
	}
	capability := "update"
	if q.body == nil {
		capability = "read"
	} else if q.key.scheme == kvScheme {
		capability = "create"
	}
	suffix, _, _ := strings.Cut(q.suffix, "?")
	return fmt.Sprintf("check that the token has not expired, and has %q on %s/%s/%s%s", capability, q.key.mount, q.endpoint, q.key.path, suffix)
}
