// Package proxy is a reverse proxy that passes on only verified requests, so that a
// service in any language can accept delegated keys. It is what "keyturn proxy" runs.
//
// The upstream gets each request as it was signed, and three more headers:
// Keyturn-Identity (the root key's hash), Keyturn-Delegated-Key and Keyturn-Scopes.
// A client cannot supply these. The upstream must be reachable only through the
// proxy, or anyone could.
//
// A service that is written in Go needs no proxy: see [delegate.Verifier.Require].
package proxy

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/internal/origin"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

const defaultTimeout = 30 * time.Second

// A Config describes a [Proxy]. Upstream and Verify are required.
type Config struct {
	// Upstream is the http or https URL of the service.
	Upstream *url.URL

	// Verify checks a request, and that its Permit has the scopes. It is usually the
	// method [delegate.Verifier.Verify].
	Verify func(r *http.Request, scopes ...string) (delegate.Identity, error)

	// Routes say which scopes each request needs. A request that no route covers is
	// refused. With no routes at all, any verified identity may do anything.
	Routes []Route

	// Origins are the web origins that may call, beside the service's own. With none,
	// every origin may.
	Origins []string

	// Timeout is how long the upstream may take to begin its answer. After that, the
	// answer may pause for twice as long and a second. Zero means 30 seconds.
	Timeout time.Duration

	// Report is told why a request was not passed on, or not answered whole. The kind
	// is [fault.Network] for every status from 500 up and every answer that was cut
	// off. If Report is nil, errors of that kind go to the server's ErrorLog, or else
	// to the standard log.
	Report func(r *http.Request, e *fault.Error)
}

// Check reports an upstream, an origin or a timeout that [New] would refuse. It lets
// a program find mistakes before it has a verifier. See also [Config.Warnings].
func (c Config) Check() error {
	if c.Upstream == nil || !httpx.IsWebURL(c.Upstream) || c.Upstream.User != nil {
		return fault.New(fault.Usage, "bad-upstream", "the upstream must be an http or https URL without a user").
			WithHint("for example: http://127.0.0.1:8082")
	}
	if c.Timeout < 0 {
		return fault.New(fault.Usage, "bad-timeout", "the timeout cannot be %s", c.Timeout)
	}
	for _, text := range c.Origins {
		if _, err := origin.Parse(text); err != nil {
			return err
		}
	}
	return nil
}

// normalOrigins returns a copy of the origins, each as browsers send it. One that
// cannot be read is left as it is, for Check to report.
func (c Config) normalOrigins() []string {
	origins := slices.Clone(c.Origins)
	for i, text := range origins {
		if normal, err := origin.Parse(text); err == nil {
			origins[i] = normal
		}
	}
	return origins
}

// A Proxy is an [http.Handler] that verifies requests and passes them on. It is safe
// for concurrent use.
type Proxy struct {
	cfg     Config
	forward *httputil.ReverseProxy
}

// New returns a proxy. It does no I/O.
func New(cfg Config) (*Proxy, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	if cfg.Verify == nil {
		return nil, fault.New(fault.Usage, "no-verifier", "the proxy needs a function that verifies requests").
			WithHint("set Config.Verify to the Verify method of a delegate.Verifier")
	}
	cfg.Origins = cfg.normalOrigins()
	cfg.Routes = slices.Clone(cfg.Routes)
	if cfg.Timeout == 0 {
		cfg.Timeout = defaultTimeout
	}
	if cfg.Report == nil {
		cfg.Report = logNetworkFailure
	}
	p := &Proxy{cfg: cfg}
	p.forward = p.newForwarder()
	return p, nil
}

func logNetworkFailure(r *http.Request, e *fault.Error) {
	if e.Kind == fault.Network {
		httpx.Log(r, e)
	}
}

// Serve serves HTTP/1.1 on a TCP listener until ctx ends, and then gives the requests
// under way [Config.Timeout] to finish. If tlsConfig is not nil, it serves HTTPS.
//
// Unlike a plain [http.Server], it limits its connections, and closes those without a
// verified request to make room for new ones.
func (p *Proxy) Serve(ctx context.Context, l net.Listener, tlsConfig *tls.Config) error {
	server := httpx.Server{Handler: p, TLS: tlsConfig, Timeout: p.cfg.Timeout}
	return server.Serve(ctx, l)
}

// ServeHTTP verifies a request and passes it on, or answers with the reason why not.
// It answers CORS preflights itself.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.setCORSHeaders(w, r)
	if isPreflight(r) {
		p.answerPreflight(w, r)
		return
	}
	scopes, routeErr := scopesFor(p.cfg.Routes, r)
	id, err := p.cfg.Verify(r, scopes...)
	if err != nil {
		p.cfg.Report(r, fault.From(err, fault.Verification, "refused"))
		w.Header().Set("Connection", "close") // Strangers must not hold connections.
		delegate.Refuse(w, err)
		return
	}
	// This is reported only now, so that strangers learn nothing of the routes.
	if routeErr != nil {
		p.forbid(w, r, routeErr)
		return
	}
	if p.isForeignOrigin(r) {
		p.forbid(w, r, originRefused(r))
		return
	}
	httpx.MarkVerified(r)
	p.passOn(w, r, id)
}

func (p *Proxy) forbid(w http.ResponseWriter, r *http.Request, e *fault.Error) {
	e = httpx.WithPlace(e, r, httpx.Path(r))
	p.cfg.Report(r, e)
	httpx.Refuse(w, http.StatusForbidden, e)
}
