package cli

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/internal/testing/testredis"
)

const appOrigin = "https://app.example"

func (w workplace) write(name, content string) {
	if err := os.WriteFile(filepath.Join(w.dir, name), []byte(content), 0o600); err != nil {
		w.Fatal(err)
	}
}

// echoUpstream answers with the verified identity, the method and the body.
func (w workplace) echoUpstream() *httptest.Server {
	s := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintln(rw, r.Header.Get("Keyturn-Identity"), r.Method, string(body))
	}))
	w.Cleanup(s.Close)
	return s
}

func (w workplace) allowedCustodian() listening {
	w.exits(0, "keyturn keys new root --algorithm ml-dsa-44")
	w.exits(0, "keyturn custodian allow "+appOrigin+" --key root --scopes Write")
	return w.serve("custodian", "serve", "--key", "root")
}

func TestCustodianProxyAndRequest(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	w.exits(0, "keyturn keys new root --algorithm ml-dsa-44")
	w.exits(0, "keyturn keys new audit --algorithm ed25519")
	w.write("deny.txt", "")
	w.contains(w.exits(4, "keyturn custodian serve --key root --listen 0.0.0.0:0"), "loopback only")
	w.contains(w.exits(4, "keyturn proxy --listen :0 --upstream http://127.0.0.1:1"), "--host")
	custodian := w.serve("custodian", "serve", "--key", "root")
	proxy := w.serve("proxy", "--upstream", w.echoUpstream().URL, "--deny", "deny.txt", "--route", "POST /notes=Write", "--route", "/admin=Admin")
	request := func(code int, rest string) string {
		return w.exits(code, "keyturn request --origin "+appOrigin+" --custodian "+custodian.URL+" --scopes Write "+proxy.URL+rest)
	}
	w.contains(request(2, "/notes -d hi"), "keyturn custodian allow "+appOrigin)
	w.contains(w.exits(0, "keyturn custodian list --key root"), "pending")
	const log = " --key root --log audit.jsonl --log-key audit"
	w.exits(0, "keyturn custodian allow "+appOrigin+" --scopes Write"+log)
	w.contains(request(0, "/notes -d hi"), custodian.Identity+" POST hi")
	w.contains(request(5, "/admin --json"), `"code":"scope-missing"`)
	w.contains(request(5, "/notes"), "no-route")
	w.contains(w.exits(0, "keyturn custodian preferences --key root --theme dark --json"), `"theme":"dark"`)

	if err := custodian.stop(); err != nil {
		t.Fatal(err)
	}
	w.contains(request(3, "/notes -d hi"), "custodian serve")
	custodian = w.serve("custodian", "serve", "--key", "root")
	request(0, "/notes -d hi")
	w.contains(w.exits(0, "keyturn custodian revoke "+appOrigin+log), "given 1 key")
	w.contains(w.exits(0, "keyturn chain log audit.jsonl --type custodian.revoked"), `"revoked_keys":["`)
	request(2, "/notes -d hi")

	w.exits(0, "keyturn custodian allow "+appOrigin+" --key root --scopes Write")
	w.write("deny.txt", custodian.Identity)
	w.contains(request(5, "/notes -d hi"), "denied")
	w.write("deny.txt", "not a key")
	w.contains(request(3, "/notes -d hi"), "lists-unavailable")
}

func TestTLS(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	der, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	w.write("cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})))
	w.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
	w.exits(0, "keyturn keys new root --algorithm ed25519")
	w.exits(0, "keyturn custodian allow "+appOrigin+" --key root")
	custodian := w.serve("custodian", "serve", "--key", "root", "--tls-cert", "cert.pem", "--tls-key", "key.pem")
	proxy := w.serve("proxy", "--upstream", w.echoUpstream().URL, "--tls-cert", "cert.pem", "--tls-key", "key.pem")
	line := "keyturn request " + proxy.URL + " --origin " + appOrigin + " --custodian " + custodian.URL
	w.contains(w.exits(3, line), "certificate")
	w.contains(w.exits(0, line+" --cacert cert.pem"), custodian.Identity)
	w.contains(w.exits(0, line+" --cacert cert.pem --include"), "HTTP/2.0 200")
}

func TestProxyFinishesRequestsBeforeItStops(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	arrived, release := make(chan struct{}), make(chan struct{})
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { close(arrived); <-release }))
	defer upstream.Close()
	custodian, proxy := w.allowedCustodian(), w.serve("proxy", "--upstream", upstream.URL)
	request := w.command("keyturn", "request", proxy.URL, "--origin", appOrigin, "--custodian", custodian.URL)
	done := make(chan error, 2)
	go func() { done <- request.Run() }()
	select {
	case <-arrived:
	case err := <-done:
		t.Fatal(err)
	}
	go func() { done <- proxy.stop() }()
	w.await(strings.TrimPrefix(proxy.URL, "http://"), false)
	close(release)
	for range 2 {
		if err := <-done; err != nil {
			t.Error(err)
		}
	}
}

func TestReplayAgainstASecondInstance(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	store, upstream := testredis.Start(t), w.echoUpstream().URL
	instance := []string{"proxy", "--upstream", upstream, "--host", "api.example", "--redis", store.URL()}
	first, second := w.serve(instance...), w.serve(instance...)
	session, err := (&delegate.Transport{Origin: appOrigin, Custodian: w.allowedCustodian().URL}).Session(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	sign := func() *http.Request {
		req, _ := http.NewRequest(http.MethodGet, "http://api.example/", nil)
		if err := session.Sign(req, nil, time.Now()); err != nil {
			t.Fatal(err)
		}
		return req
	}
	send := func(req *http.Request, to listening) string {
		req.URL.Host = strings.TrimPrefix(to.URL, "http://")
		resp, err := http.DefaultTransport.RoundTrip(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		return fmt.Sprint(resp.StatusCode, " ", string(body))
	}
	req := sign()
	w.contains(send(req, first), "200")
	w.contains(send(req, second), `401 {"error":"replay"`)

	store.Stop()
	w.contains(send(sign(), first), `503 {"error":"replay-unavailable"`)
	if out := w.exits(3, "keyturn "+strings.Join(instance, " ")); strings.Contains(out, testredis.Password) {
		t.Error(out)
	}
	store.Restart("--maxmemory", "10mb", "--maxmemory-policy", "allkeys-lru", "--rename-command", "CONFIG", "")
	w.contains(send(sign(), first), `503 {"error":"replay-unavailable"`)
	w.contains(w.exits(4, "keyturn "+strings.Join(instance, " ")), "noeviction")
	store.Restart()
	w.contains(send(sign(), first), "200")
}

// Only the listener and the paths are set: every limit is nginx's default.
const nginxConfig = `daemon off; master_process off; pid pid; error_log stderr; events {}
http {
	access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
	server { listen %s; location / { proxy_pass %s; proxy_set_header Host $http_host; } }
}`

func TestDefaultHeadersPassThroughNginx(t *testing.T) {
	t.Parallel()
	w, nginx := newWorkplace(t), testenv.Program(t, "nginx")
	front := w.freeAddress()
	custodian, proxy := w.allowedCustodian(), w.serve("proxy", "--upstream", w.echoUpstream().URL, "--host", front)
	w.write("nginx.conf", fmt.Sprintf(nginxConfig, front, proxy.URL))
	w.start("sh", "-c", `echo starting; exec "$0" -p "$PWD" -c nginx.conf -e stderr`, nginx)
	w.await(front, true)
	const scopes = "MessageCreateAction,MessageReadAction,MessageUpdateAction,MessageDeleteAction,CommentCreateAction,CommentReadAction"
	w.exits(0, "keyturn custodian allow "+appOrigin+" --key root --scopes "+scopes)
	w.contains(w.exits(0, "keyturn request http://"+front+"/a%20b?c=%41 -d hi --scopes "+scopes+" --origin "+appOrigin+" --custodian "+custodian.URL), custodian.Identity+" POST hi")
}

func TestRequestGivesUpOnAStalledAnswer(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	stalled := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		rw.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	defer stalled.Close()
	line := "keyturn request " + stalled.URL + " --origin " + appOrigin + " --custodian " + w.allowedCustodian().URL
	w.contains(w.exits(3, line+" --timeout 1s"), "nothing moved")
	w.contains(w.exits(3, line+" --max-time 1s"), "longer than --max-time")
}

func TestProxyWarnsOfSettingsThatRestrictNothing(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	w.write("deny.txt", "")
	line, _ := w.start("keyturn", "proxy", "--json", "--listen", "127.0.0.1:0", "--upstream", w.echoUpstream().URL,
		"--deny", "deny.txt", "--route", "REMOVE /=Admin", "--host", "api.example:443")
	for _, code := range []string{"empty-list", "doubtful-route", "doubtful-host"} {
		w.contains(line, code)
	}
}
