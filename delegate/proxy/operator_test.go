package proxy_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/proxy"
	"github.com/keyturn/keyturn/fault"
)

const apiHost = "api.example"

// A site is a running proxy. Its upstream answers with the client's address.
type site struct {
	*testing.T
	address string
	admin   string
	client  *http.Client
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	return l
}

func startSite(t *testing.T, cfg proxy.Config, policy delegate.Config, tlsConfig *tls.Config) *site {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header.Get("X-Forwarded-For"))
	}))
	t.Cleanup(service.Close)
	policy.Hosts = []string{apiHost}
	policy.MinWork = delegate.NoWork
	verifier := delegate.NewVerifier(policy)
	cfg.Upstream = &url.URL{Scheme: "http", Host: service.Listener.Addr().String()}
	cfg.Verify = verifier.Verify
	cfg.Ready = verifier.Ready
	cfg.Admin = listen(t)
	cfg.ErrorLog = log.New(t.Output(), "", 0)
	p, err := proxy.New(cfg)
	check(t, err)

	l := listen(t)
	stopped := make(chan error, 1)
	go func() { stopped <- p.Serve(t.Context(), l, tlsConfig) }()
	s := &site{T: t, address: "http://" + l.Addr().String(), admin: "http://" + cfg.Admin.Addr().String()}
	s.client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	t.Cleanup(func() { check(t, <-stopped) })
	return s
}

// request returns a GET, which is signed unless session is nil.
func (s *site) request(session *delegate.Session, target string) *http.Request {
	r, err := http.NewRequest(http.MethodGet, s.address+target, nil)
	check(s.T, err)
	r.Host = apiHost
	if session != nil {
		check(s.T, session.Sign(r, nil, time.Now()))
	}
	return r
}

// do returns an answer's protocol, status and body.
func (s *site) do(r *http.Request) string {
	s.Helper()
	answer, err := s.client.Do(r)
	check(s.T, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	check(s.T, err)
	return fmt.Sprint(answer.Proto, " ", answer.StatusCode, " ", string(body))
}

func (s *site) adminPage(path string) string {
	s.Helper()
	r, err := http.NewRequest(http.MethodGet, s.admin+path, nil)
	check(s.T, err)
	return s.do(r)
}

// await asks for one of the operator's pages until it has the text.
func (s *site) await(path, want string) {
	s.Helper()
	deadline := time.Now().Add(time.Minute)
	for !strings.Contains(s.adminPage(path), want) && time.Now().Before(deadline) {
		time.Sleep(5 * time.Millisecond)
	}
	contains(s.T, s.adminPage(path), want)
}

func contains(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("%q is not in:\n%s", want, got)
		}
	}
}

func readText(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

func TestNobodyCanSpendAnothersAllowance(t *testing.T) {
	s := startSite(t, proxy.Config{IdentityLimit: proxy.Limit{Requests: 2, Per: 24 * time.Hour}}, delegate.Config{}, nil)
	owner := newSession()
	first := s.request(owner, "/")
	contains(t, s.do(first), " 200 ")
	for range 3 {
		contains(t, s.do(first), `401 {"error":"replay"`)
		forged := s.request(owner, "/")
		forged.Method = http.MethodDelete
		contains(t, s.do(forged), `401 {"error":"bad-signature"`)
	}
	contains(t, s.do(s.request(owner, "/")), " 200 ")
	contains(t, s.do(s.request(owner, "/")), `429 {"error":"identity-rate-limited"`)
	contains(t, s.do(s.request(newSession(), "/")), " 200 ")
}

func TestAccessLogAndMetrics(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.jsonl")
	file, err := proxy.OpenLogFile(path)
	check(t, err)
	defer file.Close()
	open, err := proxy.ParseRoute("/notes=")
	check(t, err)
	closed, err := proxy.ParseRoute("/admin=Admin")
	check(t, err)
	s := startSite(t, proxy.Config{
		AccessLog:      file,
		Routes:         []proxy.Route{open, closed},
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
	}, delegate.Config{}, nil)
	session := newSession()
	identity := session.Identity().Root.String()

	good := s.request(session, "/notes?token=secret")
	good.Header.Set("Cookie", "secret")
	good.Header.Set("Authorization", "secret")
	good.Header.Set("X-Forwarded-For", "203.0.113.9, 198.51.100.1")
	contains(t, s.do(good), "200 198.51.100.1")
	s.await("/metrics", "keyturn_proxy_requests_in_flight 0")
	forged := s.request(session, "/notes?token=secret")
	forged.Method = http.MethodPut
	s.do(forged)
	s.await("/metrics", "keyturn_proxy_requests_in_flight 0")
	s.do(s.request(session, "/admin"))
	s.await("/metrics", "keyturn_proxy_requests_in_flight 0")

	text := readText(t, path)
	lines := strings.Split(strings.TrimSpace(text), "\n")
	if len(lines) != 3 || strings.Contains(text, "secret") || strings.Contains(lines[1], identity) {
		t.Fatalf("the log is:\n%s", text)
	}
	contains(t, lines[0], `"client":"198.51.100.1","method":"GET","host":"api.example","path":"/notes"`,
		`"status":200,"code":"ok","identity":"`+identity, `"bytes":12`)
	contains(t, lines[1], `"status":401,"code":"bad-signature","bytes"`)
	contains(t, lines[2], `"status":403,"code":"scope-missing","identity":"`+identity)

	metrics := s.adminPage("/metrics")
	contains(t, metrics, `keyturn_proxy_requests_total{code="ok",status="2xx"} 1`,
		`keyturn_proxy_requests_total{code="bad-signature",status="4xx"} 1`,
		`keyturn_proxy_request_duration_seconds_bucket{le="+Inf"} 1`, "keyturn_proxy_ready 1")
	if strings.Contains(metrics, identity) {
		t.Error("a metric names an identity")
	}
	contains(t, s.do(s.request(nil, "/metrics")), " 401 ")
	s.await("/metrics", "keyturn_proxy_requests_in_flight 0")

	check(t, file.Close())
	contains(t, s.do(s.request(session, "/notes")), " 200 ")
	s.await("/metrics", "keyturn_proxy_access_log_failures_total 1")
}

func TestMadeUpCodesCannotGrowTheMetrics(t *testing.T) {
	p, err := proxy.New(proxy.Config{
		Upstream: &url.URL{Scheme: "http", Host: "upstream"},
		Verify: func(r *http.Request, _ ...string) (delegate.Identity, error) {
			return delegate.Identity{}, fault.New(fault.Verification, r.URL.RawQuery, "no")
		},
	})
	check(t, err)
	p.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, `/?"`, nil))
	for i := range 1000 {
		p.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, fmt.Sprint("/?code-", i), nil))
	}
	page := httptest.NewRecorder()
	p.AdminHandler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if n := strings.Count(page.Body.String(), "keyturn_proxy_requests_total{"); n > 256 {
		t.Errorf("there are %d series", n)
	}
}

// A silentMemory is a replay memory whose server can stop answering.
type silentMemory struct {
	delegate.ReplayMemory
	silent atomic.Bool
}

func (m *silentMemory) Ready(ctx context.Context) error {
	if m.silent.Load() {
		<-ctx.Done()
	}
	return ctx.Err()
}

func TestReadinessFollowsWhatJudgingNeeds(t *testing.T) {
	t.Parallel()
	denyPath := filepath.Join(t.TempDir(), "deny.txt")
	check(t, os.WriteFile(denyPath, []byte("# none"), 0o600))
	lists, err := proxy.OpenLists("", denyPath, nil)
	check(t, err)
	memory := &silentMemory{ReplayMemory: delegate.NewReplayMemory(10)}
	s := startSite(t, proxy.Config{}, delegate.Config{Lists: lists.Current, Replay: memory}, nil)
	contains(t, s.adminPage("/readyz"), " 200 ")

	check(t, os.WriteFile(denyPath, []byte("not a key"), 0o600))
	contains(t, s.adminPage("/readyz"), `503 {"error":"lists-unavailable"`)
	contains(t, s.adminPage("/metrics"), "keyturn_proxy_ready 0")
	contains(t, s.adminPage("/healthz"), " 200 ")
	check(t, os.WriteFile(denyPath, []byte("# none"), 0o600))
	memory.silent.Store(true)
	contains(t, s.adminPage("/readyz"), `503 {"error":"replay-unavailable"`)
	memory.silent.Store(false)
	contains(t, s.adminPage("/readyz"), " 200 ")
}

func TestServeOffersHTTP2OverTLS(t *testing.T) {
	// This server lends its certificate, and a client that trusts it and prefers HTTP/2.
	lender := httptest.NewUnstartedServer(nil)
	lender.EnableHTTP2 = true
	lender.StartTLS()
	defer lender.Close()
	for want, protocols := range map[string][]string{"HTTP/2.0": nil, "HTTP/1.1": {"http/1.1"}} {
		tlsConfig := &tls.Config{Certificates: lender.TLS.Certificates, NextProtos: protocols}
		s := startSite(t, proxy.Config{}, delegate.Config{}, tlsConfig)
		s.address = strings.Replace(s.address, "http:", "https:", 1)
		s.client = lender.Client()
		signed := s.request(newSession(), "/a%20b?c=%41")
		contains(t, s.do(signed), want+" 200")
		contains(t, s.do(signed), want+` 401 {"error":"replay"`)
	}
}
