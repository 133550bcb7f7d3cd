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

func init() { suites["requests"] = requests }

const (
	benchHost  = "api.example"
	benchScope = "MessageCreateAction"
	benchBody  = `{"text":"A message of an ordinary length, as an app might post it."}`
)

func requests(b *bench) {
	ctx, now := context.Background(), time.Now()
	root, app := must(key.Generate(key.MLDSA44)), must(key.Generate(key.Ed25519))
	session := must(delegate.NewSession(root.Public(), app, []delegate.Proof{
		must(delegate.IssuePermit(ctx, root, app.Public(), []string{benchScope}, now, now.Add(time.Hour))),
		must(delegate.ProveWork(ctx, root, delegate.Hero, now)),
	}, now))
	sign := func(address string, n int) []*http.Request {
		reqs := make([]*http.Request, n)
		for i := range reqs {
			reqs[i] = must(http.NewRequest(http.MethodPost, address+"/messages", strings.NewReader(benchBody)))
			reqs[i].Host = benchHost
			check(session.Sign(reqs[i], []byte(benchBody), time.Now()))
		}
		return reqs
	}
	verifier := delegate.NewVerifier(delegate.Config{Hosts: []string{benchHost}})

	const runs, n = 5, 2000
	reqs := sign("http://"+benchHost, runs*n)
	for _, r := range reqs { // as on a server, no two share the bytes of a header
		for _, values := range r.Header {
			values[0] = strings.Clone(values[0])
		}
	}
	cores := runtime.GOMAXPROCS(1)
	rate := n / fastest(runs, func() {
		for _, r := range reqs[:n] {
			must(verifier.Verify(r, benchScope))
		}
		reqs = reqs[n:]
	}).Seconds()
	runtime.GOMAXPROCS(cores)
	yard := yardstick()
	b.target(rate >= 0.75*yard, "verify a request whose permit is cached, on one core: %.0f a second = %.2f B (B = %.0f; target 0.75 B)", rate, rate/yard, yard)

	b.loadProxy("verification off", sign, func(*http.Request, ...string) (delegate.Identity, error) { return delegate.Identity{}, nil })
	b.loadProxy("verification on", sign, verifier.Verify)
}

// loadProxy sends a bounded number of requests through a proxy on loopback. The
// clients and the upstream share this process, and its cores, with it.
func (b *bench) loadProxy(name string, sign func(string, int) []*http.Request, verify func(*http.Request, ...string) (delegate.Identity, error)) {
	const clients, rounds = 16, 5
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	front := httptest.NewServer(must(proxy.New(proxy.Config{
		Upstream: must(url.Parse(upstream.URL)), Routes: []proxy.Route{must(proxy.ParseRoute("POST /messages=" + benchScope))},
		Timeout: time.Minute, Verify: verify, Report: func(_ *http.Request, e *fault.Error) { panic(e) },
	})))
	defer front.Close()
	transport := &http.Transport{MaxIdleConnsPerHost: clients}
	defer transport.CloseIdleConnections()

	n := b.scaled(8000)
	latencies := make([]time.Duration, rounds*n)
	var total time.Duration
	var heaps []float64
	for round := range rounds {
		reqs := sign(front.URL, n)
		total += fastest(1, func() {
			parallel.EachOn(clients, n, func(i int) {
				start := time.Now()
				resp, err := transport.RoundTrip(reqs[i])
				check(err)
				must(io.Copy(io.Discard, resp.Body))
				if check(resp.Body.Close()); resp.StatusCode != http.StatusOK {
					panic(resp.Status)
				}
				latencies[round*n+i] = time.Since(start)
			})
		})
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&stats)
		heaps = append(heaps, float64(stats.HeapAlloc))
	}
	slices.Sort(latencies)
	growth := (heaps[rounds-1] - heaps[0]) / float64((rounds-1)*n)
	b.target(growth < 64, "proxy, %s, %d clients: %.0f requests a second, p99 %s; live heap %.1f to %.1f MiB, %.0f bytes a request (target: only the replay memory, under 64)",
		name, clients, float64(len(latencies))/total.Seconds(), ms(latencies[len(latencies)*99/100]), heaps[0]/(1<<20), heaps[rounds-1]/(1<<20), growth)
}
