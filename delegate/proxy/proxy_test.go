package proxy

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
)

func mustNew(t *testing.T, cfg Config) *Proxy {
	t.Helper()
	p, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestRoutes(t *testing.T) {
	var routes []Route
	for _, rule := range []string{"GET /=", "/admin=Admin", "get /admin/status=Read", "POST /notes/=Write", "POST /notes=Also"} {
		r, err := ParseRoute(rule)
		if err != nil {
			t.Fatal(err)
		}
		routes = append(routes, r)
	}
	for request, want := range map[string]string{
		"GET /x": "[]", "HEAD /": "[]", "GET /administer": "[]", "DELETE /x": "no-route",
		"GET /admin": "[Admin]", "GET /ADMIN/": "[Admin]", "GET /%61dmin/x": "[Admin]", "PUT /admin/status": "[Admin]", "HEAD /admin/status": "[Read]",
		"POST /notes?x": "[Also Write]", "post /notes/1": "[Also Write]",
		"GET /admin/STATUS": "[Admin Read]", "POST /NOTES": "no-route", "GET /100%25": "[]",
		"GET /x%2Fy|": "ambiguous-path", "GET /x/%25%32%65": "ambiguous-path", "GET /x/..%255cadmin": "ambiguous-path",
		"GET /x/../admin": "ambiguous-path", "GET //admin": "ambiguous-path", "GET /admin%2Fx": "ambiguous-path", "GET /./admin": "ambiguous-path",
		"GET /x/%2e%2e/admin": "ambiguous-path", "GET /admin;x": "ambiguous-path", "GET /admin%5Cx": "ambiguous-path", "GET /admin%00": "ambiguous-path",
	} {
		method, target, _ := strings.Cut(request, " ")
		scopes, refusal := scopesFor(routes, httptest.NewRequest(method, target, nil))
		got := fmt.Sprint(scopes)
		if refusal != nil {
			got = refusal.Code
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", request, got, want)
		}
	}
	for _, bad := range []string{"/x", "x=A", "/x/*=A", "/x=*", "GET POST /x=", "/a/../b=", "/a /b="} {
		if _, err := ParseRoute(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestHeadersAndFailures(t *testing.T) {
	var got *http.Request
	release := make(chan struct{})
	upstream := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			<-release
			return
		}
		got = r
	}))
	address, _ := url.Parse(upstream.URL)
	id := delegate.Identity{Root: delegate.KeyHash{1}, Scopes: []string{"A", "B"}}
	cfg := Config{
		Upstream: address, Origins: []string{"https://app.example"}, Timeout: time.Minute, Report: func(*http.Request, *fault.Error) {},
		Verify: func(*http.Request, ...string) (delegate.Identity, error) { return id, nil },
	}
	send := func(status int, method, target string, header http.Header) http.Header {
		t.Helper()
		w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, nil)
		r.Header = header
		mustNew(t, cfg).ServeHTTP(w, r)
		if w.Code != status {
			t.Errorf("%s %s: got %d, want %d", method, target, w.Code, status)
		}
		return w.Header()
	}
	for _, target := range []string{"/f/..%2Fx^|?q", "http://example.com/f/..%2Fx^|?q"} {
		send(200, "GET", target, http.Header{"Keyturn.identity": {"forged"}, "X_forwarded_for": {"forged"}, "X-Original-Method": {"forged"}})
		if got.RequestURI != "/f/..%2Fx^|?q" || strings.Contains(fmt.Sprint(got.Header), "forged") {
			t.Errorf("%s arrived as %s with %v", target, got.RequestURI, got.Header)
		}
	}
	send(200, "GET", "/a%20b?x=1;y=%zz", http.Header{
		"Keyturn-Identity": {"forged"}, "Keyturn_identity": {"forged"}, "Keyturn-Role": {"forged"}, "Atlas_identity": {"forged"},
		"X-Http-Method-Override": {"forged"}, "Upgrade": {"forged"}, "X-Forwarded-For": {"forged"},
		"Connection": {"Upgrade, Keyturn-Identity, Atlas-Proofs"}, "Atlas-Identity": {"i"}, "Atlas-Signature": {"s"}, "Atlas-Proofs": {"p"},
	})
	if h := got.Header; strings.Contains(fmt.Sprint(h), "forged") || h.Get(identityHeader) != id.Root.String() || h.Get(scopesHeader) != "A,B" ||
		h.Get("Atlas-Identity")+h.Get("Atlas-Signature")+h.Get("Atlas-Proofs") != "isp" || got.Host != "example.com" || got.RequestURI != "/a%20b?x=1;y=%zz" {
		t.Errorf("the upstream got %s %s %v", got.Host, got.RequestURI, h)
	}

	got = nil
	preflight := http.Header{"Origin": {"https://app.example"}, "Access-Control-Request-Method": {"PUT"}, "Access-Control-Request-Headers": {"atlas-proofs"}}
	if h := send(204, "OPTIONS", "/", preflight); h.Get("Access-Control-Allow-Headers") != "atlas-proofs" || got != nil {
		t.Errorf("the preflight got %v", h)
	}
	preflight.Set("Origin", "https://evil.example")
	send(403, "OPTIONS", "/", preflight)

	cfg.Timeout = 200 * time.Millisecond
	send(504, "GET", "/slow", http.Header{})
	close(release)
	upstream.Close()
	send(502, "GET", "/", http.Header{})
}
