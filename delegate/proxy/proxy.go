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
	"cmp"
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/internal/origin"
	"github.com/keyturn/keyturn/delegate/internal/visit"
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

	// ClientLimit limits the requests of each client address, signed or not, before any is
	// verified. An IPv6 address counts with its whole /64. Behind another server, set
	// TrustedProxies too, or all clients share that server's allowance.
	ClientLimit Limit

	// IdentityLimit limits the requests of each root key. Only a request that has passed
	// every other check is charged, so nobody can spend another's allowance.
	IdentityLimit Limit

	// TrustedProxies are the networks of the servers in front. X-Forwarded-For is believed
	// only as far as they wrote it. With none, the client is the other end of the connection.
	TrustedProxies []netip.Prefix

	// AccessLog, unless nil, gets a line of JSON when each request ends, in one call of
	// Write, and never two calls at once. A line that has waited five seconds for its turn is
	// dropped, and so are the next until that call returns. See also [OpenLogFile].
	AccessLog io.Writer

	// Ready, unless nil, reports why requests cannot be judged now, for [Proxy.AdminHandler].
	// It is usually the method [delegate.Verifier.Ready], and must return when ctx ends.
	Ready func(ctx context.Context) error

	// The remaining fields apply only to [Proxy.Serve].

	// Admin, unless nil, is where [Proxy.AdminHandler] is served, over plain HTTP.
	Admin net.Listener

	// Drain is how long new requests are still served once the proxy is told to stop, so
	// that a load balancer has time to see that it is not ready.
	Drain time.Duration

	// PlainHTTP2 also accepts HTTP/2 without TLS (h2c) from clients that begin with it, as
	// some load balancers do.
	PlainHTTP2 bool

	// ErrorLog is the server's log. Nil means the standard log.
	ErrorLog *log.Logger
}

// Check reports a setting, other than Verify, that [New] would refuse. It lets a
// program find mistakes before it has a verifier. See also [Config.Warnings].
func (c Config) Check() error {
	if c.Upstream == nil || !httpx.IsWebURL(c.Upstream) || c.Upstream.User != nil {
		return fault.New(fault.Usage, "bad-upstream", "the upstream must be an http or https URL without a user").
			WithHint("for example: http://127.0.0.1:8082")
	}
	if c.Timeout < 0 {
		return fault.New(fault.Usage, "bad-timeout", "the timeout cannot be %s", c.Timeout)
	}
	if c.Drain < 0 {
		return fault.New(fault.Usage, "bad-timeout", "the time to drain cannot be %s", c.Drain)
	}
	for _, limit := range []Limit{c.ClientLimit, c.IdentityLimit} {
		if err := limit.check(); err != nil {
			return err
		}
	}
	for _, network := range c.TrustedProxies {
		if err := checkNetwork(network); err != nil {
			return err
		}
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

	clients    limiter[netip.Prefix]
	identities limiter[delegate.KeyHash]
	accessLog  accessLog
	metrics    *proxyMetrics

	draining atomic.Bool
	unready  atomic.Bool // whether the last call of Config.Ready failed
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
	cfg.TrustedProxies = slices.Clone(cfg.TrustedProxies)
	if cfg.Timeout == 0 {
		cfg.Timeout = defaultTimeout
	}
	if cfg.Report == nil {
		cfg.Report = logNetworkFailure
	}
	p := &Proxy{
		cfg:        cfg,
		clients:    limiter[netip.Prefix]{limit: cfg.ClientLimit},
		identities: limiter[delegate.KeyHash]{limit: cfg.IdentityLimit},
		accessLog:  accessLog{out: cfg.AccessLog, turn: make(chan struct{}, 1)},
		metrics:    newMetrics(),
	}
	p.forward = p.newForwarder()
	return p, nil
}

func logNetworkFailure(r *http.Request, e *fault.Error) {
	if e.Kind == fault.Network {
		httpx.Log(r, e)
	}
}

// ServeHTTP verifies a request and passes it on, or answers with the reason why not.
// It answers CORS preflights itself.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v := &visit.Visit{Client: p.clientAddress(r)}
	r = v.Attach(r)
	answer := &recorder{ResponseWriter: w, start: time.Now()}
	p.metrics.inFlight.Add(1)
	// These are deferred because an answer that is cut off ends in a panic.
	defer p.metrics.inFlight.Add(-1)
	defer p.record(answer, r, v)
	p.serveVisit(answer, r, v)
}

func (p *Proxy) serveVisit(w http.ResponseWriter, r *http.Request, v *visit.Visit) {
	p.setCORSHeaders(w, r)
	if wait, ok := p.clients.charge(httpx.Source(v.Client)); !ok {
		dismissStranger(w, r)
		p.refuseOverLimit(w, r, "client", p.cfg.ClientLimit, wait)
		return
	}
	if isPreflight(r) {
		v.Code = "preflight"
		p.answerPreflight(w, r)
		return
	}
	scopes, routeErr := scopesFor(p.cfg.Routes, r)
	id, err := p.cfg.Verify(r, scopes...)
	if err != nil {
		p.report(r, fault.From(err, fault.Verification, "refused"))
		dismissStranger(w, r)
		delegate.Refuse(w, err)
		return
	}
	v.Root = id.Root
	v.Delegated = id.Delegated
	// This is reported only now, so that strangers learn nothing of the routes.
	if routeErr != nil {
		p.forbid(w, r, routeErr)
		return
	}
	if p.isForeignOrigin(r) {
		p.forbid(w, r, originRefused(r))
		return
	}
	if wait, ok := p.identities.charge(id.Root); !ok {
		p.refuseOverLimit(w, r, "identity", p.cfg.IdentityLimit, wait)
		return
	}
	httpx.MarkVerified(r)
	p.passOn(w, r, id)
}

// dismissStranger closes the connection after the answer, since strangers must not hold one.
// A connection of HTTP/2 stays, as it may carry other clients' requests from a server in front.
func dismissStranger(w http.ResponseWriter, r *http.Request) {
	if r.ProtoMajor == 1 {
		w.Header().Set("Connection", "close")
	}
}

// report notes why a request failed, for the access log, and tells [Config.Report].
func (p *Proxy) report(r *http.Request, e *fault.Error) {
	visit.Of(r).Code = cmp.Or(e.Code, "refused")
	p.cfg.Report(r, e)
}

func (p *Proxy) forbid(w http.ResponseWriter, r *http.Request, e *fault.Error) {
	e = httpx.WithPlace(e, r, httpx.Path(r))
	p.report(r, e)
	httpx.Refuse(w, http.StatusForbidden, e)
}
