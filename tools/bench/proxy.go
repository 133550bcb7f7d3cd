package main

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/internal/sys/parallel"
)

const signedClients = 16

// floodProxy measures signed requests through "keyturn proxy" with its default settings,
// first alone and then while as many clients send unsigned ones as fast as they can. All
// of them share this machine's cores.
func (b *bench) floodProxy(session *delegate.Session) {
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	address, stop := b.startProxy(upstream.URL)
	defer stop()
	transport := &http.Transport{MaxIdleConnsPerHost: signedClients}
	defer transport.CloseIdleConnections()
	send := func(reqs []*http.Request) time.Duration {
		return fastest(1, func() {
			parallel.EachOn(signedClients, len(reqs), func(i int) { timeRoundTrip(transport, reqs[i]) })
		})
	}
	n := b.scaled(10000)
	send(signedRequests(session, address, 4*signedClients)) // This has the proof of work measured.
	quiet := send(signedRequests(session, address, n))

	reqs := signedRequests(session, address, n)
	stopFlood := startFlood(address)
	flooded := send(reqs)
	refused := stopFlood()

	share := ratio(quiet, flooded)
	b.target(share >= 0.25,
		"proxy, %d signed clients beside %d unsigned: all %d served, %.0f a second = %.2f of the quiet %.0f, "+
			"while refusing %.0f a second (target 0.25)",
		signedClients, signedClients, n, perSecond(n, flooded), share, perSecond(n, quiet), perSecond(refused, flooded))
}

// startFlood sends unsigned requests until stop is called, which returns how many were refused.
func startFlood(address string) (stop func() int) {
	ctx, cancel := context.WithCancel(context.Background())
	transport := new(http.Transport)
	var refused atomic.Int64
	var flooders sync.WaitGroup
	for range signedClients {
		flooders.Go(func() {
			for ctx.Err() == nil {
				req := must(http.NewRequest(http.MethodGet, address+"/messages", nil))
				if roundTrip(transport, req) != http.StatusUnauthorized {
					panic("an unsigned request was not refused")
				}
				refused.Add(1)
			}
		})
	}
	return func() int {
		cancel()
		flooders.Wait()
		transport.CloseIdleConnections()
		return int(refused.Load())
	}
}

// shareRedis sends each request to two proxies on one Redis at the same moment, and counts
// what reaches the upstream.
func (b *bench) shareRedis(session *delegate.Session) {
	var arrived atomic.Int64
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Add(1) }))
	defer upstream.Close()
	redisURL, stopRedis := b.startRedis()
	defer stopRedis()
	first, stopFirst := b.startProxy(upstream.URL, "--redis", redisURL)
	defer stopFirst()
	second, stopSecond := b.startProxy(upstream.URL, "--redis", redisURL)
	defer stopSecond()
	transport := &http.Transport{MaxIdleConnsPerHost: signedClients}
	defer transport.CloseIdleConnections()

	n := b.scaled(4000)
	reqs := signedRequests(session, first, n)
	var acceptedOnce atomic.Int64
	took := fastest(1, func() {
		parallel.EachOn(signedClients, n, func(i int) {
			copied := reqs[i].Clone(context.Background())
			copied.URL.Host = strings.TrimPrefix(second, "http://")
			copied.Body = must(copied.GetBody())
			other := make(chan int)
			go func() { other <- roundTrip(transport, copied) }()
			status := roundTrip(transport, reqs[i])
			otherStatus := <-other
			if min(status, otherStatus) == http.StatusOK && max(status, otherStatus) == http.StatusUnauthorized {
				acceptedOnce.Add(1)
			}
		})
	})
	b.target(acceptedOnce.Load() == int64(n) && arrived.Load() == int64(n),
		"two proxies on one Redis, each request sent to both at once: %d of %d accepted exactly once, "+
			"%d reached the upstream, %.0f pairs a second (target: all, once)",
		acceptedOnce.Load(), n, arrived.Load(), perSecond(n, took))
}

// startProxy runs "keyturn proxy" on a free port, and returns its URL.
func (b *bench) startProxy(upstream string, flags ...string) (address string, stop func()) {
	args := []string{"keyturn", "proxy", "--json", "--listen", "127.0.0.1:0", "--host", benchHost, "--upstream", upstream}
	cmd := b.command(append(args, flags...)...)
	cmd.Env = append(cmd.Env, "KEYTURN_REDIS_URL=")
	stdout := must(cmd.StdoutPipe())
	stop = startServer(cmd)
	var result struct {
		URL string `json:"url"`
	}
	line := must(bufio.NewReader(stdout).ReadBytes('\n'))
	if err := json.Unmarshal(line, &result); err != nil || result.URL == "" {
		stop()
		panic("the proxy did not start: " + string(line))
	}
	return result.URL, stop
}

// startRedis runs a Redis that keeps nothing on disk, and returns its URL.
func (b *bench) startRedis() (url string, stop func()) {
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	address := free.Addr().String()
	check(free.Close())
	_, port, _ := strings.Cut(address, ":")
	stop = startServer(b.command("redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""))
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if conn, err := net.Dial("tcp", address); err == nil {
			check(conn.Close())
			return "redis://" + address, stop
		}
	}
	stop()
	panic("Redis did not start")
}

func startServer(cmd *exec.Cmd) (stop func()) {
	cmd.Stderr = os.Stderr
	check(cmd.Start())
	return func() {
		check(cmd.Process.Kill())
		_ = cmd.Wait() // It reports the kill.
	}
}
