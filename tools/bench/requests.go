package main

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/proxy"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
)

const (
	benchHost  = "api.example"
	benchScope = "MessageCreateAction"
	benchBody  = `{"text":"A message of an ordinary length, as an app might post it."}`
)

// requests verifies signed requests, first by themselves and then behind the proxy.
func requests(b *bench) {
	newSession := sessionsOfOneRoot()
	verifier := delegate.NewVerifier(delegate.Config{Hosts: []string{benchHost}})
	b.verifyRequests(newSession(), verifier)

	acceptAll := func(*http.Request, ...string) (delegate.Identity, error) { return delegate.Identity{}, nil }
	b.loadProxy("verification off", newSession, acceptAll)
	b.loadProxy("verification on", newSession, verifier.Verify)
	b.floodProxy(newSession())
	b.shareRedis(newSession())
}

// sessionsOfOneRoot returns a function that gives another app a permit from one new root key.
// A long load needs several: a key uses each millisecond once, so above 1,000 requests a second
// its times run ahead of the clock.
func sessionsOfOneRoot() func() *delegate.Session {
	ctx := context.Background()
	now := time.Now()
	root := must(key.Generate(key.MLDSA44))
	work := must(delegate.ProveWork(ctx, root, delegate.Hero, now))
	return func() *delegate.Session {
		app := must(key.Generate(key.Ed25519))
		permit := must(delegate.IssuePermit(ctx, root, app.Public(), []string{benchScope}, now, now.Add(time.Hour)))
		return must(delegate.NewSession(root.Public(), app, []delegate.Proof{permit, work}, now))
	}
}

func signedRequests(session *delegate.Session, address string, n int) []*http.Request {
	reqs := make([]*http.Request, n)
	for i := range reqs {
		reqs[i] = must(http.NewRequest(http.MethodPost, address+"/messages", strings.NewReader(benchBody)))
		reqs[i].Host = benchHost
		check(session.Sign(reqs[i], []byte(benchBody), time.Now()))
	}
	return reqs
}

// verifyRequests times the verifier on one core. No request is used twice, as that is a replay.
func (b *bench) verifyRequests(session *delegate.Session, verifier *delegate.Verifier) {
	const (
		runs = 5
		n    = 2000
	)
	reqs := signedRequests(session, "http://"+benchHost, runs*n)
	for _, r := range reqs { // as on a server, no two share the bytes of a header
		for _, values := range r.Header {
			values[0] = strings.Clone(values[0])
		}
	}
	cores := runtime.GOMAXPROCS(1)
	took := fastest(runs, func() {
		for _, r := range reqs[:n] {
			must(verifier.Verify(r, benchScope))
		}
		reqs = reqs[n:]
	})
	runtime.GOMAXPROCS(cores)

	rate := perSecond(n, took)
	baseline := yardstick()
	b.target(rate >= 0.75*baseline,
		"verify a request whose permit is cached, on one core: %.0f a second = %.2f B (B = %.0f; target 0.75 B)",
		rate, rate/baseline, baseline)
}

type verifyFunc = func(r *http.Request, scopes ...string) (delegate.Identity, error)

// loadProxy sends a bounded number of requests through a proxy on loopback. The
// clients and the upstream share this process, and its cores, with it.
func (b *bench) loadProxy(name string, newSession func() *delegate.Session, verify verifyFunc) {
	const (
		clients = 16
		rounds  = 5
	)
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	front := httptest.NewServer(must(proxy.New(proxy.Config{
		Upstream: must(url.Parse(upstream.URL)),
		Routes:   []proxy.Route{must(proxy.ParseRoute("POST /messages=" + benchScope))},
		Timeout:  time.Minute,
		Verify:   verify,
		Report:   func(_ *http.Request, e *fault.Error) { panic(e) },
	})))
	defer front.Close()
	transport := &http.Transport{MaxIdleConnsPerHost: clients}
	defer transport.CloseIdleConnections()

	n := b.scaled(8000)
	latencies := make([]time.Duration, rounds*n)
	var total time.Duration
	var heaps []float64
	for round := range rounds {
		reqs := signedRequests(newSession(), front.URL, n)
		total += fastest(1, func() {
			parallel.EachOn(clients, n, func(i int) {
				latencies[round*n+i] = timeRoundTrip(transport, reqs[i])
			})
		})
		heaps = append(heaps, liveHeap())
	}

	slices.Sort(latencies)
	p99 := latencies[len(latencies)*99/100]
	firstHeap := heaps[0]
	lastHeap := heaps[rounds-1]
	growth := (lastHeap - firstHeap) / float64((rounds-1)*n)
	b.target(growth < 64,
		"proxy, %s, %d clients: %.0f requests a second, p99 %s; "+
			"live heap %.1f to %.1f MiB, %.0f bytes a request (target: only the replay memory, under 64)",
		name, clients, perSecond(len(latencies), total), ms(p99), firstHeap/(1<<20), lastHeap/(1<<20), growth)
}

// timeRoundTrip sends a request that must succeed.
func timeRoundTrip(transport *http.Transport, req *http.Request) time.Duration {
	start := time.Now()
	if status := roundTrip(transport, req); status != http.StatusOK {
		panic(http.StatusText(status))
	}
	return time.Since(start)
}

// roundTrip sends a request, reads the whole answer, and returns its status.
func roundTrip(transport *http.Transport, req *http.Request) int {
	resp, err := transport.RoundTrip(req)
	check(err)
	must(io.Copy(io.Discard, resp.Body))
	check(resp.Body.Close())
	return resp.StatusCode
}

// liveHeap returns how many bytes are still in use after collecting garbage.
func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
