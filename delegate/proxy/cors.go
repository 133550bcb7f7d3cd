package proxy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

func (p *Proxy) allowsOrigin(origin string) bool {
	return len(p.cfg.Origins) == 0 || slices.Contains(p.cfg.Origins, origin)
}

// setCORSHeaders lets a page of an allowed origin read the answer. Cookies are never allowed.
func (p *Proxy) setCORSHeaders(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Add("Vary", "Origin")
	origin := r.Header.Get("Origin")
	if origin != "" && p.allowsOrigin(origin) {
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Expose-Headers", "*")
	}
}

// isPreflight reports whether a browser is asking if it may send a request. It cannot
// sign that question.
func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions &&
		r.Header.Get("Origin") != "" &&
		r.Header.Get("Access-Control-Request-Method") != ""
}

func (p *Proxy) answerPreflight(w http.ResponseWriter, r *http.Request) {
	if !p.allowsOrigin(r.Header.Get("Origin")) {
		p.forbid(w, r, originRefused(r))
		return
	}
	header := w.Header()
	header.Set("Access-Control-Allow-Methods", r.Header.Get("Access-Control-Request-Method"))
	header.Set("Access-Control-Allow-Headers", strings.Join(r.Header.Values("Access-Control-Request-Headers"), ", "))
	header.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
}

// isForeignOrigin reports whether a request comes from a page that is neither listed
// nor the service's own. A browser may skip the preflight that would have stopped it,
// if it remembers an earlier one.
func (p *Proxy) isForeignOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if origin == "" || p.allowsOrigin(origin) {
		return false
	}
	// The service's own page may send the origin "null".
	if r.Header.Get("Sec-Fetch-Site") == "same-origin" {
		return false
	}
	_, host, _ := strings.Cut(origin, "://")
	return !strings.EqualFold(host, r.Host)
}

func originRefused(r *http.Request) *fault.Error {
	origin := r.Header.Get("Origin")
	return fault.New(fault.Verification, "origin-refused", "the web origin %.200q may not call the service", origin)
}
