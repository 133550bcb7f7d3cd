package custodian

import (
	"bytes"
	"context"
	"crypto/hpke"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const app = "https://app.example"

type fixture struct {
	*testing.T
	*Custodian
	elapsed   atomic.Int64
	url, page string
}

func newFixture(t *testing.T) *fixture {
	f, start := &fixture{T: t}, time.Now()
	f.Custodian = must(New(Config{
		Dir: t.TempDir(), Root: must(key.Generate(key.Ed25519)), SealKey: make([]byte, 32), Work: 1,
		Now: func() time.Time { return start.Add(time.Duration(f.elapsed.Load())) },
	}))
	server := httptest.NewUnstartedServer(nil)
	var err error
	if server.Config.Handler, f.page, err = f.Handler(server.Listener.Addr()); err != nil {
		t.Fatal(err)
	}
	server.Start()
	t.Cleanup(server.Close)
	f.url = server.URL
	return f
}

func (f *fixture) key(scopes ...string) delegate.KeyHash {
	return must(f.Session(f.Context(), app, scopes)).Identity().Delegated
}

func (f *fixture) refused(origin string, scopes ...string) {
	f.Helper()
	if _, err := f.Session(f.Context(), origin, scopes); err == nil || fault.All(err)[0].Code != "consent-required" {
		f.Fatalf("%s %v: got %v", origin, scopes, err)
	}
}

// do sends a request with headers given as name, value, and checks its status.
func (f *fixture) do(status int, method, path, form string, headers ...string) (http.Header, string) {
	f.Helper()
	req := must(http.NewRequest(method, f.url+path, strings.NewReader(form)))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		req.Header.Add(headers[i], headers[i+1])
	}
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		f.Fatal(err)
	}
	defer resp.Body.Close()
	body := string(must(io.ReadAll(resp.Body)))
	if resp.StatusCode != status {
		f.Fatalf("%s %s %v: %s %s; want %d", method, path, headers, resp.Status, body, status)
	}
	return resp.Header, body
}

func TestKeysAreReusedReplacedAndRevoked(t *testing.T) {
	f := newFixture(t)
	f.refused(app)
	must(f.Allow(t.Context(), "HTTPS://App.Example:443/", []string{"B,A"}))
	f.refused(app, "A", "C")
	f.refused("http://app.example", "A")

	first := f.key("A", "B")
	f.Custodian = must(New(f.cfg))
	if f.key("B,A,A") != first {
		t.Error("the key did not survive a restart")
	}
	narrower := f.key("A")
	f.elapsed.Add(int64(30*day - time.Second))
	renewed := f.key("A")
	if narrower == first || renewed == narrower {
		t.Error("a key was not replaced")
	}

	seed := regexp.MustCompile(`PrivateKey":"([^"]+)`).FindSubmatch(must(must(f.Session(t.Context(), app, []string{"A"})).Encode()))[1]
	sealed := must(f.load()).Grants[0].Sealed
	if bytes.Contains(must(os.ReadFile(f.path)), seed) || bytes.Contains(sealed, must(base64.StdEncoding.DecodeString(string(seed)))) {
		t.Error("the key is stored in the clear")
	}

	must(f.Revoke(t.Context(), app))
	f.refused(app, "A")
	deny := must(delegate.ParseList(must(f.View()).DenyList()))
	if !deny.Contains(first) || !deny.Contains(narrower) || !deny.Contains(renewed) {
		t.Error("the deny list lacks a key that may still work")
	}
}

func TestAnEditedStateGrantsNothing(t *testing.T) {
	f := newFixture(t)
	must(f.Allow(t.Context(), app, []string{"Read"}))
	original := string(must(os.ReadFile(f.path)))
	for _, c := range [][4]string{{`"Read"`, `"Admin"`, app, "Admin"}, {"app.example", "evil.example", "https://evil.example", "Read"}} {
		if err := os.WriteFile(f.path, []byte(strings.ReplaceAll(original, c[0], c[1])), 0o600); err != nil {
			t.Fatal(err)
		}
		f.refused(c[2], c[3])
	}
	if _, err := ParseView([]byte(strings.Replace(original, "custodian-v1", "custodian-v2", 1))); fault.All(err)[0].Code != "newer-format" {
		t.Error(err)
	}
}

func TestAGrantThatCannotBeLoggedIsNotMade(t *testing.T) {
	f := newFixture(t)
	must(f.Allow(t.Context(), app, nil))
	f.cfg.Log = func(context.Context, Event) error { return errors.New("disk full") }
	if _, err := f.Allow(t.Context(), app, []string{"A"}); err == nil {
		t.Error("the grant succeeded")
	}
	f.refused(app, "A")
	if _, err := f.Revoke(t.Context(), app); err == nil {
		t.Error("the log's failure went unreported")
	}
	f.refused(app)
}

func TestPendingRequestsAreBounded(t *testing.T) {
	f := newFixture(t)
	for i := range maxPending + 5 {
		f.refused(fmt.Sprintf("https://%d.example", i))
		f.refused(app, fmt.Sprint("S", i%2))
	}
	if n := len(must(f.View()).Pending); n != maxPending {
		t.Errorf("%d are pending", n)
	}
}

func TestSessionRoute(t *testing.T) {
	f := newFixture(t)
	const route = "/identity/session?scopes=A"
	for _, headers := range [][]string{{}, {"Origin", "null"}, {"Origin", app}, {"Origin", "https://<b>.example"}} {
		for _, method := range []string{"GET", "OPTIONS"} {
			if h, _ := f.do(403, method, route, "", headers...); h.Get("Access-Control-Allow-Origin") != "" {
				t.Errorf("%v was echoed", headers)
			}
		}
	}
	must(f.Allow(t.Context(), app, []string{"A"}))
	f.do(403, "GET", route, "", "Origin", app, "Host", "rebound.example")
	f.do(403, "GET", route, "", "Origin", app, "Origin", app)
	f.do(403, "GET", route+"&scopes=B", "", "Origin", app)
	f.do(400, "GET", route+"*", "", "Origin", app)
	f.do(204, "OPTIONS", route, "", "Origin", app)
	h, body := f.do(200, "GET", route, "", "Origin", app)
	if h.Get("Access-Control-Allow-Origin") != app || h.Get("Vary") != "Origin" || h.Get("Cache-Control") != "no-store" ||
		!strings.Contains(body, `"publicEncryptionKey":null`) || !strings.Contains(body, `"guides":[],"shelters":[]`) {
		t.Errorf("headers %v", h)
	}

	xwing := must(hpke.MLKEM768X25519().GenerateKey()).PublicKey().Bytes()
	if f.SetEncryptionKey(t.Context(), xwing[1:]) == nil || f.SetEncryptionKey(t.Context(), xwing) != nil {
		t.Error("the X-Wing key is not checked")
	}
	if _, body = f.do(200, "GET", route, "", "Origin", app); !bytes.Equal(must(delegate.ParseSession([]byte(body), f.now())).EncryptionKey, xwing) {
		t.Error("the session lacks the X-Wing key")
	}
	if _, _, err := f.Handler(&net.TCPAddr{IP: net.IPv4zero, Port: 1}); err == nil {
		t.Error("a listener on every interface was accepted")
	}
}

func TestOwnersPage(t *testing.T) {
	f := newFixture(t)
	f.refused(app, "A")
	secret, form := strings.TrimPrefix(f.page, "/"), "origin="+app+"&scopes=A"
	for _, path := range []string{"/", "/?secret=", "/?secret=x", "/deny-list"} {
		f.do(403, "GET", path, "")
	}
	f.do(403, "GET", f.page, "", "Host", "rebound.example")
	f.do(403, "POST", "/allow", form)
	f.do(403, "POST", "/allow"+secret, form, "Sec-Fetch-Site", "same-site")
	f.do(403, "POST", "/allow"+secret, form, "Origin", app)
	f.do(405, "GET", "/allow"+secret+"&"+form, "")
	f.refused(app, "A")
	f.do(303, "POST", "/allow"+secret, form, "Sec-Fetch-Site", "same-origin")

	guide := "https://guide.example/?</textarea><script> " + strings.Repeat("ab", 32)
	f.do(303, "POST", "/preferences"+secret, "theme=dark&language=pt-BR&guides="+url.QueryEscape(guide))
	_, problem := f.do(400, "POST", "/preferences"+secret, "theme=<script>&language=en")
	h, page := f.do(200, "GET", f.page, "")
	if strings.Contains(page+problem, "<script") || !strings.Contains(page, app) || !strings.Contains(h.Get("Content-Security-Policy"), "frame-ancestors 'none'") {
		t.Errorf("%v\n%s", h, page)
	}
	if p := must(f.Session(t.Context(), app, []string{"A"})).Preferences; p.Theme != "dark" || len(p.Guides) != 1 {
		t.Errorf("preferences %v", p)
	}
}

func TestTransportSignsAndRenews(t *testing.T) {
	f := newFixture(t)
	api := httptest.NewUnstartedServer(nil)
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a redirect to another host was signed") }))
	defer elsewhere.Close()
	api.Config.Handler = delegate.NewVerifier(delegate.Config{
		Hosts: []string{api.Listener.Addr().String()}, MinWork: 1, Now: f.now,
		Lists: func() (_, deny *delegate.List, err error) {
			deny, err = delegate.ParseList(must(f.View()).DenyList())
			return nil, deny, err
		},
	}).Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusTemporaryRedirect)
			return
		}
		id, _ := delegate.FromContext(r.Context())
		fmt.Fprint(w, id.Delegated, string(must(io.ReadAll(r.Body))))
	}), "A")
	api.Start()
	defer api.Close()
	client := &http.Client{Transport: &delegate.Transport{Origin: app, Scopes: []string{"A"}, Custodian: f.url, Now: f.now}}
	post := func(query string) string {
		resp, err := client.Post(api.URL+"/é?"+query, "text/plain", strings.NewReader(" body"))
		if err != nil {
			return fault.All(err)[0].Code
		}
		defer resp.Body.Close()
		return string(must(io.ReadAll(resp.Body)))
	}
	expect := func(got, want string) {
		t.Helper()
		if !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	expect(post(""), "consent-required")
	must(f.Allow(t.Context(), app, []string{"A"}))
	expect(post("to=/there"), f.key("A").String()+" body")
	expect(post("to="+elsewhere.URL), "foreign-redirect")
	f.elapsed.Add(int64(31 * day))
	expect(post(""), f.key("A").String())
	must(f.Revoke(t.Context(), app))
	expect(post(""), `"denied"`)
	must(f.Allow(t.Context(), app, []string{"A"}))
	expect(post(""), f.key("A").String()+" body")
}

func FuzzParsers(f *testing.F) {
	f.Add("https://App.example:443/")
	f.Add(string(must(newState(must(key.Generate(key.Ed25519)).Public()).encode())))
	f.Fuzz(func(t *testing.T, s string) {
		if origin, err := ParseOrigin(s); err == nil {
			if again, err := ParseOrigin(origin); again != origin || err != nil {
				t.Errorf("%q gives %q, then %q, %v", s, origin, again, err)
			}
		}
		if v, err := ParseView([]byte(s)); err == nil {
			must(delegate.ParseList(v.DenyList()))
		}
		_, _ = ParseRegistries(s)
	})
}

func Example() {
	dir := must(os.MkdirTemp("", "custodian"))
	defer os.RemoveAll(dir)
	sealKey := make([]byte, 32) // keep a real one secret
	c := must(New(Config{Dir: dir, Root: must(key.Generate(key.MLDSA44)), SealKey: sealKey}))

	ctx, scopes := context.Background(), []string{"MessageCreateAction"}
	_, err := c.Session(ctx, "https://app.example", scopes)
	fmt.Println(err)
	must(c.Allow(ctx, "https://app.example", scopes))
	fmt.Println(must(c.Session(ctx, "https://app.example", scopes)).Identity().Scopes)
	// Output:
	// the owner has not approved this for https://app.example
	// [MessageCreateAction]
}
