package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/internal/testing/testredis"
)

func (w workplace) newSession() *delegate.Session {
	session, err := (&delegate.Transport{Origin: appOrigin, Custodian: w.allowedCustodian().URL}).Session(w.Context())
	if err != nil {
		w.Fatal(err)
	}
	return session
}

// signedHeaders returns the headers of a GET of api.example's root.
func (w workplace) signedHeaders(session *delegate.Session) http.Header {
	req, _ := http.NewRequest(http.MethodGet, "http://api.example/", nil)
	if err := session.Sign(req, nil, time.Now()); err != nil {
		w.Fatal(err)
	}
	return req.Header
}

// getFromAPI sends a GET for the host api.example to a URL. It returns the status and the body, or the error.
func getFromAPI(url string, header http.Header) string {
	req, _ := http.NewRequest(http.MethodGet, url, nil)
	req.Host = "api.example"
	req.Header = header.Clone()
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return fmt.Sprint(resp.StatusCode, " ", string(body))
}

func TestSignedRequestsFlowDuringAFlood(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	session := w.newSession()
	proxy := w.serve("proxy", "--upstream", w.echoUpstream().URL, "--host", "api.example",
		"--trusted-proxy", "127.0.0.1", "--client-limit", "50/24h", "--identity-limit", "40/24h",
		"--access-log", "access.jsonl", "--admin-listen", "127.0.0.1:0")

	var limited atomic.Int64
	var done atomic.Bool
	var flood sync.WaitGroup
	defer flood.Wait()
	defer done.Store(true)
	for i := range 4 {
		// What a client puts before its own address gains it nothing.
		header := http.Header{"X-Forwarded-For": {fmt.Sprintf("198.51.100.%d, 192.0.2.1", i)}}
		flood.Go(func() {
			for !done.Load() {
				if strings.HasPrefix(getFromAPI(proxy.URL, header), `429 {"error":"client-rate-limited"`) {
					limited.Add(1)
				}
			}
		})
	}
	testredis.Await(t, "the flood is limited", func() bool { return limited.Load() > 0 })
	signed := func() string {
		header := w.signedHeaders(session)
		header.Set("X-Forwarded-For", "198.51.100.1")
		return getFromAPI(proxy.URL, header)
	}
	for range 40 {
		w.contains(signed(), "200 ")
	}
	w.contains(signed(), `429 {"error":"identity-rate-limited"`)
	done.Store(true)
	flood.Wait()

	w.contains(getFromAPI(proxy.AdminURL+"/metrics", nil), `{code="missing-header",status="4xx"} 50`)
	if err := proxy.stop(); err != nil {
		t.Fatal(err)
	}
	logged, err := os.ReadFile(filepath.Join(w.dir, "access.jsonl"))
	if n := strings.Count(string(logged), `"code":"ok","identity":"`+session.Identity().Root.String()); n != 40 {
		t.Errorf("%d signed requests were logged: %v", n, err)
	}
}

func TestTwoProxiesOnOneRedisAcceptARequestOnce(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	store := testredis.Start(t)
	session := w.newSession()
	instance := []string{"proxy", "--upstream", w.echoUpstream().URL, "--host", "api.example",
		"--redis", store.URL(), "--admin-listen", "127.0.0.1:0"}
	proxies := []listening{w.serve(instance...), w.serve(instance...)}
	for range 25 {
		header := w.signedHeaders(session)
		answers := make([]string, 4)
		var copies sync.WaitGroup
		for i := range answers {
			copies.Go(func() { answers[i] = getFromAPI(proxies[i%2].URL, header) })
		}
		copies.Wait()
		slices.Sort(answers)
		w.contains(answers[0], "200 ")
		for _, answer := range answers[1:] {
			w.contains(answer, `401 {"error":"replay"`)
		}
	}

	readiness := func() string { return getFromAPI(proxies[0].AdminURL+"/readyz", nil) }
	isReady := func() bool { return strings.HasPrefix(readiness(), "200 ") }
	testredis.Await(t, "the proxy is ready", isReady)
	store.Stop()
	w.contains(readiness(), `503 {"error":"replay-unavailable"`)
	w.contains(getFromAPI(proxies[0].AdminURL+"/healthz", nil), "200 ")
	store.Restart()
	testredis.Await(t, "the proxy is ready again", isReady)
}

func TestProxyOutlivesTheReaderOfItsAccessLog(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	cmd := w.command("keyturn", "proxy", "--json", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0",
		"--upstream", w.echoUpstream().URL, "--access-log", "-")
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}()
	var proxy listening
	if err := json.UnmarshalDecode(jsontext.NewDecoder(stdout), &proxy); err != nil {
		t.Fatal(err)
	}
	stdout.Close()
	for range 2 {
		w.contains(getFromAPI(proxy.URL, nil), "401 ")
	}
	w.contains(getFromAPI(proxy.AdminURL+"/metrics", nil), "keyturn_proxy_access_log_failures_total 2")
}

func TestProxyRefusesBadOperatorFlags(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	for flags, want := range map[string]string{
		"--client-limit 100":           "20/s",
		"--identity-limit 0/s":         "--identity-limit",
		"--trusted-proxy 10.1.2.3/8":   "10.0.0.0/8",
		"--admin-listen 9090":          "--admin-listen takes HOST:PORT",
		"--access-log no/folder.jsonl": "folder that exists",
		"--max-permit-lifetime 0":      "7d",
		"--drain -1s":                  "drain",
		"--h2c --no-http2":             "--h2c",
	} {
		w.contains(w.exits(4, "keyturn proxy --listen 127.0.0.1:0 --upstream http://127.0.0.1:1 "+flags), want)
	}
}

func TestProxyCapsAPermitsLifetime(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	custodian := w.allowedCustodian()
	// This is so little under the custodian's 30 days that its first Permit has less than the cap left.
	const limit = "719h59m59.99s"
	proxy := w.serve("proxy", "--upstream", w.echoUpstream().URL, "--max-permit-lifetime", limit)
	request := "keyturn request " + proxy.URL + " --origin " + appOrigin + " --custodian "
	refusal := w.exits(5, request+custodian.URL)
	w.contains(refusal, "permit-too-long")
	w.contains(refusal, "--lifetime "+limit)

	if err := custodian.stop(); err != nil {
		t.Fatal(err)
	}
	custodian = w.serve("custodian", "serve", "--key", "root", "--lifetime", limit)
	w.contains(w.exits(0, request+custodian.URL), custodian.Identity)
}
