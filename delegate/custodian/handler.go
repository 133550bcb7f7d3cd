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
	if err := CheckAddress(listener.String()); err != nil {
		return nil, "", err
	}
	hosts := httpx.Names(listener)
	owner := &ownerPage{custodian: c, secret: rand.Text()}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /identity/session", c.serveSession)
	mux.HandleFunc("OPTIONS /identity/session", c.servePreflight)
	mux.Handle("/", owner.handler())
	serve := func(w http.ResponseWriter, r *http.Request) {
		setSecurityHeaders(w.Header())
		if !slices.Contains(hosts, strings.ToLower(r.Host)) {
			e := fault.New(fault.Usage, "wrong-host",
				"the custodian answers only to %s, and saw the host %.200q and the path %.200q",
				hosts[0], r.Host, httpx.Path(r))
			httpx.Refuse(w, http.StatusForbidden, e)
			return
		}
		mux.ServeHTTP(w, r)
	}
	return http.HandlerFunc(serve), owner.homePath(), nil
}

// setSecurityHeaders keeps browsers from storing an answer, framing it, or running scripts in it.
func setSecurityHeaders(h http.Header) {
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	h.Set("Content-Security-Policy",
		"default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
}

// CheckAddress refuses an address, HOST:PORT, that is not on loopback. [Custodian.Handler]
// does the same, but this can be called before the port is opened.
func CheckAddress(address string) error {
	host, _, err := net.SplitHostPort(address)
	if err != nil || !httpx.IsLoopback(host) {
		return NotLoopback(address)
	}
	return nil
}

// NotLoopback is the error for an address that other machines could reach.
//
// Deprecated: Use [CheckAddress], which also decides whether they could.
func NotLoopback(address string) error {
	return fault.New(fault.Usage, "not-loopback",
		"a custodian hands out private keys, so it listens on loopback only, not on %s", address).
		WithHint("use 127.0.0.1:6473")
}

// shareWithOrigin returns the request's origin, and reports whether it has a grant. If
// it has, the browser is told to let that origin read the answer.
func (c *Custodian) shareWithOrigin(w http.ResponseWriter, r *http.Request) (origin string, granted bool, err error) {
	w.Header().Set("Vary", "Origin")
	if len(r.Header["Origin"]) != 1 {
		return "", false, fault.New(fault.Usage, "no-origin", "the request needs one Origin header")
	}
	origin, err = ParseOrigin(r.Header.Get("Origin"))
	if err != nil {
		return "", false, err
	}
	if _, err := url.ParseQuery(r.URL.RawQuery); err != nil {
		return "", false, fault.New(fault.Usage, "bad-scope",
			"the query cannot be read; scopes are separated by commas")
	}
	s, err := c.load()
	if err != nil {
		return "", false, err
	}
	if c.approvedGrant(s, origin) == nil {
		return origin, false, nil
	}
	w.Header().Set("Access-Control-Allow-Origin", origin)
	httpx.MarkIntroduced(r)
	return origin, true, nil
}

func (c *Custodian) serveSession(w http.ResponseWriter, r *http.Request) {
	origin, granted, err := c.shareWithOrigin(w, r)
	if err != nil {
		refuse(w, r, err)
		return
	}
	session, err := c.sessionFor(r, origin, granted)
	if err != nil {
		refuse(w, r, err)
		return
	}
	body, err := session.Encode()
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(body) // A failure means that the client has gone.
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
	origin, granted, err := c.shareWithOrigin(w, r)
	if err != nil {
		refuse(w, r, err)
		return
	}
	if !granted {
		if _, err := c.sessionFor(r, origin, granted); err != nil {
			refuse(w, r, err)
			return
		}
	}
	w.Header().Set("Access-Control-Allow-Methods", http.MethodGet)
	w.Header().Set("Access-Control-Allow-Private-Network", "true")
	w.WriteHeader(http.StatusNoContent)
}

// refuse answers with the status that fits the error.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	e := fault.From(err, fault.Signing, "custodian-failed")
	switch e.Code {
	case "consent-required", "too-many-keys", "no-origin", "bad-origin":
		httpx.Refuse(w, http.StatusForbidden, e)
	case "root-revoked":
		httpx.Log(r, e)
		httpx.Refuse(w, http.StatusForbidden, e)
	case "bad-scope":
		httpx.Refuse(w, http.StatusBadRequest, e)
	default:
		// The message may tell of the owner's files and servers, so only the log gets it.
		httpx.Log(r, e)
		public := fault.New(e.Kind, e.Code, "the custodian cannot issue a session")
		httpx.Refuse(w, http.StatusInternalServerError, public)
	}
}
