// Package proxy is a reverse proxy that passes on only verified requests.
package proxy

import (
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// The headers that tell the upstream who was verified. No header with their
// prefix gets through from a client.
const (
	ownPrefix       = "keyturn-"
	identityHeader  = "Keyturn-Identity"
	delegatedHeader = "Keyturn-Delegated-Key"
	scopesHeader    = "Keyturn-Scopes"
)

// A Config describes a proxy.
type Config struct {
	Upstream *url.URL
	Routes   []Route       // with none, any verified identity may do anything
	Origins  []string      // the web origins that may call; with none, all
	Timeout  time.Duration // for the upstream's answer to begin; see also [httpx.AnswerPause]

	// Verify is [delegate.Verifier.Verify].
	Verify func(r *http.Request, scopes ...string) (delegate.Identity, error)

	// Report is told why a request was not passed on, or not answered whole. The kind
	// is [fault.Network] for every status from 500 up and every answer that was cut off.
	Report func(r *http.Request, e *fault.Error)
}

type proxy struct {
	Config
	forward *httputil.ReverseProxy
}

// New returns the proxy's handler.
func New(cfg Config) http.Handler {
	p := &proxy{Config: cfg}
	p.forward = p.newForwarder()
	return p
}

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if p.answerCORS(w, r) {
		return
	}
	scopes, noRoute := scopesFor(p.Routes, r)
	id, err := p.Verify(r, scopes...)
	switch {
	case err != nil:
		p.Report(r, fault.From(err, fault.Verification, "refused"))
		w.Header().Set("Connection", "close") // so that strangers hold none
		delegate.Refuse(w, err)
	case noRoute != nil: // only now, so that strangers learn nothing of the routes
		p.forbid(w, r, noRoute)
	case p.isForeignOrigin(r):
		p.forbid(w, r, originRefused(r))
	default:
		httpx.MarkVerified(r)
		p.passOn(w, r, id)
	}
}

func (p *proxy) forbid(w http.ResponseWriter, r *http.Request, e *fault.Error) {
	e = httpx.WithPlace(e, r, httpx.Path(r))
	p.Report(r, e)
	httpx.Refuse(w, http.StatusForbidden, e)
}

// isForeignOrigin reports whether a request comes from a page that is neither listed
// nor the service's own. A browser may skip the preflight that would have stopped it,
// if it remembers an earlier one.
func (p *proxy) isForeignOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if origin == "" || len(p.Origins) == 0 || slices.Contains(p.Origins, origin) {
		return false
	}
	if r.Header.Get("Sec-Fetch-Site") == "same-origin" { // the origin may be "null" all the same
		return false
	}
	_, host, _ := strings.Cut(origin, "://")
	return !strings.EqualFold(host, r.Host)
}

func originRefused(r *http.Request) *fault.Error {
	origin := r.Header.Get("Origin")
	return fault.New(fault.Verification, "origin-refused", "the web origin %.200q may not call the service", origin)
}

// answerCORS sets the headers for a web origin, and answers a preflight, which
// cannot be signed. Cookies are never allowed.
func (p *proxy) answerCORS(w http.ResponseWriter, r *http.Request) (answered bool) {
	origin, method, h := r.Header.Get("Origin"), r.Header.Get("Access-Control-Request-Method"), w.Header()
	h.Add("Vary", "Origin")
	allowed := origin != "" && (len(p.Origins) == 0 || slices.Contains(p.Origins, origin))
	if allowed {
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Expose-Headers", "*")
	}
	switch {
	case r.Method != http.MethodOptions || origin == "" || method == "":
		return false
	case !allowed:
		p.forbid(w, r, originRefused(r))
	default:
		h.Set("Access-Control-Allow-Methods", method)
		h.Set("Access-Control-Allow-Headers", strings.Join(r.Header.Values("Access-Control-Request-Headers"), ", "))
		h.Set("Access-Control-Max-Age", "600")
		w.WriteHeader(http.StatusNoContent)
	}
	return true
}

// unsignedDirections are headers by which a client could have the upstream do
// something other than what was signed.
var unsignedDirections = []string{
	"upgrade", "connection", "x-http-method-override", "x-http-method", "x-method-override", "x-rewrite-url",
}

// isPassed reports whether a client's header reaches the upstream. CGI and PHP read
// other marks in a name as hyphens.
func isPassed(name string) bool {
	lower := strings.ToLower(name)
	plain := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return '-'
	}, lower)
	has := func(prefix string) bool { return strings.HasPrefix(plain, prefix) }
	return !has(ownPrefix) && !has("x-forwarded-") && !has("x-original-") && (!has("atlas-") || plain == lower) && !slices.Contains(unsignedDirections, plain)
}

// rewrite keeps all that was signed as it was, so that the upstream can check too.
func (p *proxy) rewrite(r *httputil.ProxyRequest) {
	maps.DeleteFunc(r.Out.Header, func(name string, _ []string) bool { return !isPassed(name) })
	r.Out.URL.RawQuery = r.In.URL.RawQuery
	r.SetURL(p.Upstream)
	// With a mark such as | in it, net/url would encode the path afresh.
	if raw := httpx.Path(r.In); raw != r.In.URL.EscapedPath() {
		r.Out.URL.Opaque = strings.TrimSuffix(p.Upstream.EscapedPath(), "/") + raw
	}
	r.SetXForwarded()
	r.Out.Host = r.In.Host
	for _, name := range []string{delegate.IdentityHeader, delegate.SignatureHeader, delegate.ProofsHeader} {
		r.Out.Header[name] = r.In.Header[name] // even if Connection named it
	}
	id := exchangeOf(r.In).identity
	r.Out.Header.Set(identityHeader, id.Root.String())
	r.Out.Header.Set(delegatedHeader, id.Delegated.String())
	r.Out.Header.Set(scopesHeader, strings.Join(id.Scopes, ","))
}

type buffers struct{ pool sync.Pool }

const bufferSize = 32 << 10

func (b *buffers) Get() []byte {
	if buf, ok := b.pool.Get().(*[bufferSize]byte); ok {
		return buf[:]
	}
	return make([]byte, bufferSize)
}

func (b *buffers) Put(buf []byte) { b.pool.Put((*[bufferSize]byte)(buf)) }
