package proxy_test

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/proxy"
	"github.com/keyturn/keyturn/fault"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestNewRefusesWhatCannotWork(t *testing.T) {
	verify := delegate.NewVerifier(delegate.Config{}).Verify
	service := &url.URL{Scheme: "http", Host: "127.0.0.1:8082"}
	withUser := &url.URL{Scheme: "http", Host: service.Host, User: url.User("u")}
	for _, c := range []struct {
		cfg  proxy.Config
		code string
	}{
		{proxy.Config{Verify: verify}, "bad-upstream"},
		{proxy.Config{Verify: verify, Upstream: &url.URL{Scheme: "ftp", Host: service.Host}}, "bad-upstream"},
		{proxy.Config{Verify: verify, Upstream: withUser}, "bad-upstream"},
		{proxy.Config{Verify: verify, Upstream: service, Timeout: -time.Second}, "bad-timeout"},
		{proxy.Config{Verify: verify, Upstream: service, Origins: []string{"app.example"}}, "bad-origin"},
		{proxy.Config{Verify: verify, Upstream: service, Drain: -time.Second}, "bad-timeout"},
		{proxy.Config{Verify: verify, Upstream: service, ClientLimit: proxy.Limit{Requests: 1}}, "bad-limit"},
		{proxy.Config{Verify: verify, Upstream: service, TrustedProxies: []netip.Prefix{{}}}, "bad-network"},
		{proxy.Config{Upstream: service}, "no-verifier"},
	} {
		_, err := proxy.New(c.cfg)
		if err == nil || fault.All(err)[0].Code != c.code {
			t.Errorf("got %v, want %s", err, c.code)
		}
	}
}

func TestServeAppliesRoutesOriginsAndLists(t *testing.T) {
	service := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer service.Close()
	upstream, err := url.Parse(service.URL)
	check(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	denyPath := filepath.Join(t.TempDir(), "deny.txt")
	check(t, os.WriteFile(denyPath, []byte("# none\n"), 0o600))
	lists, err := proxy.OpenLists("", denyPath, nil)
	check(t, err)
	route, err := proxy.ParseRoute("/notes=Read")
	check(t, err)
	host := listener.Addr().String()
	policy := delegate.Config{Hosts: []string{host}, MinWork: delegate.NoWork, Lists: lists.Current}
	p, err := proxy.New(proxy.Config{
		Upstream: upstream,
		Verify:   delegate.NewVerifier(policy).Verify,
		Routes:   []proxy.Route{{}, route},
		Origins:  []string{"HTTPS://App.Example:443/"},
	})
	check(t, err)
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error, 1)
	go func() { stopped <- p.Serve(ctx, listener, nil) }()

	expect := func(session *delegate.Session, origin, path string, status int) {
		t.Helper()
		request, err := http.NewRequest(http.MethodGet, "http://"+host+path, nil)
		check(t, err)
		request.Header.Set("Origin", origin)
		check(t, session.Sign(request, nil, time.Now()))
		answer, err := http.DefaultClient.Do(request)
		check(t, err)
		defer answer.Body.Close()
		if answer.StatusCode != status {
			t.Errorf("%s from %q: got %d, want %d", path, origin, answer.StatusCode, status)
		}
	}
	reader := newSession("Read")
	expect(reader, "https://app.example", "/notes", http.StatusOK)
	expect(reader, "https://other.example", "/notes", http.StatusForbidden)
	expect(reader, "", "/elsewhere", http.StatusForbidden)
	expect(newSession(), "", "/notes", http.StatusForbidden)
	check(t, os.WriteFile(denyPath, []byte(reader.Identity().Root.String()), 0o600))
	expect(reader, "", "/notes", http.StatusUnauthorized)
	stop()
	check(t, <-stopped)
}
