package custodian

import (
	"crypto/rand"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// Handler returns the custodian's web server for a listener on loopback, and the
// path of the owner's page, which holds a new secret. Any other listener is
// refused.
//
// It serves GET /identity/session?scopes=A,B to the origin in the Origin header.
// A request for any other host than the listener's own is refused, against DNS
// rebinding. The cause of each status 500 goes to the server's ErrorLog, or else to
// the standard log.
func (c *Custodian) Handler(listener net.Addr) (h http.Handler, ownerPath string, err error) {
	if host, _, _ := net.SplitHostPort(listener.String()); !httpx.IsLoopback(host) {
		return nil, "", NotLoopback(listener.String())
	}
	hosts := httpx.Names(listener)
	owner := &ownerPage{c: c, secret: rand.Text()}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /identity/session", c.serveSession)
	mux.HandleFunc("OPTIONS /identity/session", c.servePreflight)
	mux.Handle("/", owner.handler())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Cache-Control", "no-store")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("X-Frame-Options", "DENY")
		h.Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		if !slices.Contains(hosts, strings.ToLower(r.Host)) {
			e := fault.New(fault.Usage, "wrong-host",
				"the custodian answers only to %s, and saw the host %.200q and the path %.200q",
				hosts[0], r.Host, httpx.Path(r))
			httpx.Refuse(w, http.StatusForbidden, e)
			return
		}
		mux.ServeHTTP(w, r)
	}), owner.path("/"), nil
}

// NotLoopback is the error for an address that other machines could reach.
func NotLoopback(address string) error {
	return fault.New(fault.Usage, "not-loopback", "a custodian hands out private keys, so it listens on loopback only, not on %s", address).
		WithHint("use 127.0.0.1:6473")
}

// shareWithOrigin lets the request's origin read the answer, if it has a grant.
func (c *Custodian) shareWithOrigin(w http.ResponseWriter, r *http.Request) (origin string, shared bool, err error) {
	w.Header().Set("Vary", "Origin")
	if len(r.Header["Origin"]) != 1 {
		return "", false, fault.New(fault.Usage, "no-origin", "the request needs one Origin header")
	}
	if origin, err = ParseOrigin(r.Header.Get("Origin")); err != nil {
		return "", false, err
	}
	if _, err := url.ParseQuery(r.URL.RawQuery); err != nil {
		return "", false, fault.New(fault.Usage, "bad-scope", "the query cannot be read; scopes are separated by commas")
	}
	s, err := c.load()
	if shared = err == nil && c.approved(s, origin) != nil; shared {
		w.Header().Set("Access-Control-Allow-Origin", origin)
		httpx.MarkIntroduced(r)
	}
	return origin, shared, err
}

func (c *Custodian) serveSession(w http.ResponseWriter, r *http.Request) {
	origin, shared, err := c.shareWithOrigin(w, r)
	if err != nil {
		refuse(w, r, err)
		return
	}
	session, err := c.sessionFor(r, origin, shared)
	var body []byte
	if err == nil {
		body, err = session.Encode()
	}
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(body) // the client has gone
}

// sessionFor lets origins without a grant ask one at a time. Each takes the state's
// lock to be noted, and a crowd of them must not keep it from the others.
func (c *Custodian) sessionFor(r *http.Request, origin string, granted bool) (*delegate.Session, error) {
	if !granted {
		select {
		case c.strangerTurn <- struct{}{}:
			defer func() { <-c.strangerTurn }()
		case <-r.Context().Done():
			return nil, consentRequired(origin, nil, c.root)
		}
	}
	return c.Session(r.Context(), origin, r.URL.Query()["scopes"])
}

// servePreflight answers browsers that ask before a public page may reach loopback.
// They do not send the request itself after a refusal, so it is noted here.
func (c *Custodian) servePreflight(w http.ResponseWriter, r *http.Request) {
	origin, shared, err := c.shareWithOrigin(w, r)
	if err == nil && !shared {
		_, err = c.sessionFor(r, origin, shared)
	}
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Access-Control-Allow-Methods", http.MethodGet)
	w.Header().Set("Access-Control-Allow-Private-Network", "true")
	w.WriteHeader(http.StatusNoContent)
}

func refuse(w http.ResponseWriter, r *http.Request, err error) {
	switch e := fault.From(err, fault.Signing, "custodian-failed"); e.Code {
	case "consent-required", "too-many-keys", "no-origin", "bad-origin":
		httpx.Refuse(w, http.StatusForbidden, e)
	case "bad-scope":
		httpx.Refuse(w, http.StatusBadRequest, e)
	default: // its message may tell of the owner's files and servers
		httpx.Log(r, e)
		httpx.Refuse(w, http.StatusInternalServerError, fault.New(e.Kind, e.Code, "the custodian cannot issue a session"))
	}
}
