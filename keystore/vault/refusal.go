package vault

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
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

// reasonOf returns the reason of the refusal that err wraps. Any other error, and
// nil, has otherReason.
func reasonOf(err error) reason {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.reason
	}
	return otherReason
}

// An errorAnswer is what an answer with a status other than 2xx says.
type errorAnswer struct {
	status      int
	location    string // where a redirect points
	message     string // Vault's own words; unsafe to show until they are quoted
	isJSON      bool   // a gateway may answer in HTML, which leaves the status to go by
	hasMetadata bool   // KV still describes a version that is deleted
}

func parseErrorAnswer(a answer) errorAnswer {
	var body struct {
		Errors []string `json:"errors"`
		Data   struct {
			Metadata *struct{} `json:"metadata"`
		} `json:"data"`
	}
	err := json.Unmarshal(a.body, &body)
	return errorAnswer{
		status:      a.status,
		location:    a.header.Get("Location"),
		message:     strings.Join(body.Errors, "; "),
		isJSON:      err == nil,
		hasMetadata: body.Data.Metadata != nil,
	}
}

func (a errorAnswer) says(words string) bool { return strings.Contains(a.message, words) }

// meansAbsent reports whether there is no such key or version. Each engine has its
// own way to say so.
func (a errorAnswer) meansAbsent() bool {
	emptyNotFound := a.status == http.StatusNotFound && a.isJSON && a.message == ""
	return emptyNotFound ||
		a.says("signing key not found") ||
		a.says("higher than the latest key version") ||
		a.says("no such key version")
}

// A diagnosis is what keyturn makes of an [errorAnswer].
type diagnosis struct {
	code   string
	cause  string
	hint   string
	reason reason
	retry  retry
}

// explainRefusal describes an answer with a status other than 2xx, and says whether
// another try might succeed. The error wraps a [refusal].
func (q *call) explainRefusal(a answer) (retry, error) {
	parsed := parseErrorAnswer(a)
	detail := fmt.Sprintf("status %d", parsed.status)
	if parsed.message != "" {
		detail += ", " + q.quote(parsed.message)
	}
	d := q.diagnose(parsed)
	if d.reason == absent && time.Now().Before(q.lagUntil) {
		d.retry = whenCaughtUp
	}
	cause := &refusal{reason: d.reason, text: d.cause + " (" + detail + ")"}
	return d.retry, q.fail(d.code, "%w", cause).WithHint("%s", d.hint)
}

func (q *call) checkURIHint() string {
	return "check the URI, " + q.key.family.addrVariable() + " and " + q.key.family.namespaceVariable()
}

// diagnose takes the first case that fits. Those about the server and the token
// come before those about the key.
func (q *call) diagnose(a errorAnswer) diagnosis {
	server := "Vault at " + q.key.addr
	switch {
	case a.status/100 == 3:
		return diagnosis{
			code:  "backend-failed",
			cause: "Vault redirects to " + q.quote(a.location) + ", and the token stays here",
			hint:  "if you trust that server, set " + q.key.family.addrVariable() + " to it",
		}
	case a.status == http.StatusServiceUnavailable && a.says("sealed"):
		return diagnosis{code: "backend-sealed", cause: server + " is sealed", hint: "have an operator unseal it"}
	case a.status == http.StatusTooManyRequests:
		return diagnosis{code: "backend-throttled", cause: "Vault is limiting requests", retry: whenAdmitted}
	case a.status == http.StatusPreconditionFailed:
		return diagnosis{
			code:  "backend-timeout",
			cause: server + " has not caught up with its cluster",
			hint:  lagHint(q.key.family),
			retry: whenCaughtUp,
		}
	case a.status >= http.StatusBadGateway && a.status <= http.StatusGatewayTimeout:
		return diagnosis{
			code:  "backend-unreachable",
			cause: server + " is unavailable",
			hint:  "check the server, and run the command again",
			retry: ifSafe,
		}
	case a.status == http.StatusForbidden || a.status == http.StatusUnauthorized:
		return diagnosis{code: "backend-denied", cause: "Vault denied the request", hint: q.deniedHint()}
	case a.says("less than the minimum encryption key version"):
		return diagnosis{
			code:  "backend-denied",
			cause: fmt.Sprintf("version %d is retired", q.key.version),
			hint:  "sign with the key that replaced it",
		}
	case a.says("no handler for route"):
		return diagnosis{code: "missing-key", cause: "nothing is mounted at " + q.key.mount, hint: q.mountHint()}
	case a.status == http.StatusNotFound && a.hasMetadata:
		return diagnosis{
			code:   "missing-key",
			cause:  "the key is deleted",
			hint:   "unless it was destroyed, vault kv undelete brings it back",
			reason: deleted,
		}
	case a.meansAbsent():
		return diagnosis{
			code:   "missing-key",
			cause:  server + " has no such key or version",
			hint:   q.checkURIHint(),
			reason: absent,
		}
	case a.says("check-and-set parameter did not match"):
		return diagnosis{code: "key-exists", cause: "the path is taken", reason: conflict}
	case a.status == http.StatusBadRequest:
		return diagnosis{
			code:   "backend-failed",
			cause:  "Vault refused the request",
			hint:   q.checkURIHint(),
			reason: badRequest,
		}
	}
	failed := diagnosis{
		code:  "backend-failed",
		cause: "Vault failed",
		hint:  q.checkURIHint() + ", and see the server's log",
	}
	if a.status == http.StatusInternalServerError { // as while a cluster elects another leader
		failed.retry = ifSafe
	}
	return failed
}

func (q *call) mountHint() string {
	if q.key.scheme == kvScheme {
		return q.checkURIHint() + "; give a mount that holds slashes as ?mount=MOUNT"
	}
	return q.checkURIHint() + "; a place whose mount holds slashes ends in a slash"
}

// deniedHint names the capability and the path that the token's policy must grant.
func (q *call) deniedHint() string {
	own := q.key.family
	if q.token == "" && own.other().hasToken() {
		return fmt.Sprintf("set %s; %s is never sent to the server of %s",
			own.tokenVariable(), own.other().tokenVariable(), own.addrVariable())
	}
	if q.token == "" {
		return "there is no token: log in to Vault, or set " + own.tokenVariable()
	}
	var capability string
	switch {
	case q.body == nil:
		capability = "read"
	case q.key.scheme == kvScheme:
		capability = "create"
	default:
		capability = "update"
	}
	suffix, _, _ := strings.Cut(q.suffix, "?")
	return fmt.Sprintf("check that the token has not expired, and has %q on %s/%s/%s%s",
		capability, q.key.mount, q.endpoint, q.key.path, suffix)
}
