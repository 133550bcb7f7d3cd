package delegate

import (
	"context"
	"log"
	"net/http"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

type identityKey struct{}

// Require returns a handler that passes on only requests that [Verifier.Verify]
// accepts with those scopes. [FromContext] then gives their identity.
//
// It answers the others with the JSON members "error", a stable reason code, and
// "message". The status is 401; or 403 if only a scope is lacking, 413 for a body
// over the limit, and 503 if the verifier cannot decide just now. The cause of
// each 503 goes to the server's ErrorLog, or else to the standard log.
//
// Each scope is an argument of its own. One that no Permit can hold, such as "A,B",
// is logged at once, and every request is then refused.
//
// Wrap each route once: a second check of one request finds a replay.
func (v *Verifier) Require(next http.Handler, scopes ...string) http.Handler {
	for _, scope := range scopes {
		if !isScope(scope) {
			log.Printf("delegate: every request will be refused, since no Permit can hold the scope %q", scope)
		}
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, err := v.Verify(r, scopes...)
		if err != nil {
			if e := fault.From(err, fault.Verification, "refused"); e.Kind == fault.Network {
				httpx.Log(r, e)
			}
			Refuse(w, err)
			return
		}
		ctx := context.WithValue(r.Context(), identityKey{}, id)
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// FromContext returns the identity that [Verifier.Require] has verified.
func FromContext(ctx context.Context) (Identity, bool) {
	id, ok := ctx.Value(identityKey{}).(Identity)
	return id, ok
}

// Refuse answers with an error of [Verifier.Verify], as [Verifier.Require] does.
func Refuse(w http.ResponseWriter, err error) {
	e := fault.From(err, fault.Verification, "refused")
	status := http.StatusUnauthorized
	switch {
	case e.Kind == fault.Network:
		status = http.StatusServiceUnavailable
		w.Header().Set("Retry-After", "1")
	case e.Code == "scope-missing":
		status = http.StatusForbidden
	case e.Code == "body-too-large":
		status = http.StatusRequestEntityTooLarge
	default:
		w.Header().Set("WWW-Authenticate", `Atlas error="`+e.Code+`"`)
	}
	httpx.Refuse(w, status, e)
}
