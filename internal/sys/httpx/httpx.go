// Package httpx holds what keyturn's servers and their clients share: the form of
// a refusal, what counts as loopback, and a server with limits.
package httpx

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
)

// A refusal is the body of an answer that says no.
type refusal struct {
	Code    string `json:"error"`
	Message string `json:"message"`
	Hint    string `json:"hint,omitzero"`
}

// Refuse answers with the error's code, message and hint as JSON.
func Refuse(w http.ResponseWriter, status int, e *fault.Error) {
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	body := refusal{Code: e.Code, Message: e.Message, Hint: e.Hint}
	_ = json.MarshalWrite(w, body, jsontext.AllowInvalidUTF8(true)) // A failure means that the client has gone.
}

// Refusal reads the body that [Refuse] writes, or describes any other by its status.
func Refusal(kind fault.Kind, status string, body []byte) *fault.Error {
	var r refusal
	_ = json.Unmarshal(body, &r) // Whatever cannot be read has a default.
	code := cmp.Or(r.Code, "http-error")
	message := strings.TrimSuffix(status+": "+r.Message, ": ")
	return fault.New(kind, code, "%s", message).WithHint("%s", r.Hint)
}

// IsLoopback reports whether a host without a port is this machine, without
// asking a resolver.
func IsLoopback(host string) bool {
	if strings.EqualFold(host, "localhost") {
		return true
	}
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback()
}

// IsWebURL reports whether u is an http or https URL with a host.
func IsWebURL(u *url.URL) bool {
	return u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

// Target returns a request's path and query exactly as they were sent.
func Target(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") {
		return r.RequestURI
	}
	// A client may send a whole URL, as it would to a forward proxy.
	if _, rest, absolute := strings.Cut(r.RequestURI, "://"); absolute {
		if i := strings.IndexAny(rest, "/?"); i >= 0 && rest[i] == '/' {
			return rest[i:]
		}
	}
	return r.URL.RequestURI()
}

// Names returns the values of the Host header that reach a listener: its address
// and, for the usual loopback addresses, localhost.
func Names(addr net.Addr) []string {
	names := []string{addr.String()}
	host, port, _ := net.SplitHostPort(addr.String()) // A listener's address has both.
	if host == "127.0.0.1" || host == "::1" {
		names = append(names, "localhost:"+port)
	}
	// Clients leave a default port out.
	if port == "80" || port == "443" {
		for _, name := range names {
			names = append(names, strings.TrimSuffix(name, ":"+port))
		}
	}
	return names
}

// Path returns a request's path exactly as it was sent, without the query.
func Path(r *http.Request) string {
	path, _, _ := strings.Cut(Target(r), "?")
	return path
}

// WithPlace returns a copy of a refusal that also says which method, host and
// target arrived. They differ from the client's if a server in front rewrites them.
func WithPlace(e *fault.Error, r *http.Request, target string) *fault.Error {
	placed := *e
	placed.Message += fmt.Sprintf(" (the verifier saw %.20s, host %.200q, path %s)",
		r.Method, r.Host, quoteTarget(target))
	return &placed
}

func quoteTarget(target string) string { return fmt.Sprintf("%.500q", target) }

// A HeldBody is a request's body that is already in memory, so that it can be
// signed without a copy.
type HeldBody struct {
	*bytes.Reader
	Bytes []byte
}

// Close does nothing.
func (HeldBody) Close() error { return nil }
