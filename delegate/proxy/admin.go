package proxy

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// readyTimeout limits [Config.Ready], so that a check of a silent Redis still gets its answer.
const readyTimeout = 2 * time.Second

// AdminHandler returns the operator's pages. They ask for no credentials, so serve them
// apart from the proxy, where only the operator's tools can reach them.
//
//   - /healthz answers 200 for as long as the process can answer at all.
//   - /readyz answers 200 if requests can be judged. It answers 503 with the reason while
//     [Config.Ready] fails, and with the code "draining" once [Proxy.Serve] is told to stop.
//   - /metrics has counts in Prometheus's text format.
func (p *Proxy) AdminHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", p.serveReadiness)
	mux.HandleFunc("GET /metrics", p.serveMetrics)
	return mux
}

func (p *Proxy) serveReadiness(w http.ResponseWriter, r *http.Request) {
	if e := p.checkReady(r); e != nil {
		httpx.Refuse(w, http.StatusServiceUnavailable, e)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (p *Proxy) serveMetrics(w http.ResponseWriter, r *http.Request) {
	ready := p.checkReady(r) == nil
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	p.metrics.write(w, ready)
}

// checkReady returns why the proxy should get no requests, or nil. It logs each change, since
// a proxy that gets no requests would otherwise never say what is wrong.
func (p *Proxy) checkReady(r *http.Request) *fault.Error {
	if p.draining.Load() {
		return fault.New(fault.Network, "draining", "the proxy is shutting down").
			WithHint("send requests to another instance")
	}
	if p.cfg.Ready == nil {
		return nil
	}
	// A checker that gives up early must not look like a fault here.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), readyTimeout)
	defer cancel()
	err := p.cfg.Ready(ctx)
	wasUnready := p.unready.Swap(err != nil)
	if err == nil {
		if wasUnready {
			httpx.Logger(r).Print("the proxy is ready again")
		}
		return nil
	}
	e := fault.From(err, fault.Network, "not-ready")
	if !wasUnready {
		httpx.Log(r, e)
	}
	return e
}
