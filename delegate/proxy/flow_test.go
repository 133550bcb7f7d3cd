package proxy

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// A pipeListener is a port in memory, so that tests can run on a simulated clock.
type pipeListener struct {
	backlog chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func newPipeListener() *pipeListener {
	return &pipeListener{backlog: make(chan net.Conn, 4096), closed: make(chan struct{})}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.backlog:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

func (l *pipeListener) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	l.backlog <- far
	return near, nil
}

// dialFrom connects as a client with that address.
func (l *pipeListener) dialFrom(address string) net.Conn {
	near, far := net.Pipe()
	l.backlog <- addressedConn{Conn: far, remote: &net.TCPAddr{IP: net.ParseIP(address)}}
	return near
}

type addressedConn struct {
	net.Conn
	remote net.Addr
}

func (c addressedConn) RemoteAddr() net.Addr { return c.remote }

// A rig is a proxy and its upstream. Requests with the header Signed are verified.
type rig struct {
	*testing.T
	front  *pipeListener
	client *http.Client
	log    lockedBuffer
	http2  bool
	proxy  *Proxy
}

type lockedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

const (
	testTimeout = 30 * time.Second
	streamParts = 40
	partPause   = 20 * time.Second
)

func serveUpstream(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/stream", "/stall":
		w.Header().Set("Content-Length", fmt.Sprint(streamParts))
		for range streamParts {
			fmt.Fprint(w, "x")
			w.(http.Flusher).Flush()
			next := time.After(partPause)
			if r.URL.Path == "/stall" {
				next = nil
			}
			select {
			case <-next:
			case <-r.Context().Done():
				return
			}
		}
	case "/large":
		// The simulated clock stops while a goroutine waits for a mutex, so the proxy must
		// have flushed the headers before a write can block.
		w.(http.Flusher).Flush()
		time.Sleep(time.Second)
		_, _ = w.Write(make([]byte, 256<<10))
	case "/short":
		w.Header().Set("Content-Length", "9")
		fmt.Fprint(w, "x")
	case "/broken":
		w.WriteHeader(http.StatusInternalServerError)
	default:
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
	}
}

func verifyHeader(r *http.Request, _ ...string) (delegate.Identity, error) {
	refusal := fault.New(fault.Verification, "bad-signature", "not signed")
	if r.Header.Get("Permit") == "" && r.Header.Get("Signed") == "" {
		return delegate.Identity{}, refusal
	}
	httpx.MarkIntroduced(r)
	body, err := io.ReadAll(r.Body)
	if err != nil || r.Header.Get("Signed") == "" {
		return delegate.Identity{}, refusal
	}
	r.Body = io.NopCloser(strings.NewReader(string(body)))
	return delegate.Identity{}, nil
}

func withRig(t *testing.T, test func(*rig)) { withRigOf(t, Config{}, test) }

// withEachProtocol runs a test with a client of HTTP/1.1, and with one of HTTP/2.
func withEachProtocol(t *testing.T, test func(*rig)) {
	t.Run("HTTP1", func(t *testing.T) { withRig(t, test) })
	t.Run("HTTP2", func(t *testing.T) { withRigOf(t, Config{PlainHTTP2: true}, test) })
}

// newClient returns a client with connections of its own.
func (r *rig) newClient() *http.Client {
	transport := &http.Transport{DialContext: r.front.dial}
	if r.http2 {
		transport.Protocols = new(http.Protocols)
		transport.Protocols.SetUnencryptedHTTP2(true)
		transport.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 16 << 10, StrictMaxConcurrentRequests: true}
	}
	return &http.Client{Transport: transport}
}

func withRigOf(t *testing.T, cfg Config, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, front: newPipeListener(), http2: cfg.PlainHTTP2}
		back := newPipeListener()
		upstream := &http.Server{Handler: http.HandlerFunc(serveUpstream)}
		go func() { _ = upstream.Serve(back) }()
		defer upstream.Close()

		cfg.Upstream = &url.URL{Scheme: "http", Host: "upstream"}
		cfg.Timeout = testTimeout
		cfg.Verify = verifyHeader
		cfg.Report = httpx.Log
		cfg.ErrorLog = log.New(&r.log, "", 0)
		r.proxy = mustNew(t, cfg)
		r.proxy.forward.Transport.(*http.Transport).DialContext = back.dial
		ctx, stop := context.WithCancel(t.Context())
		var served sync.WaitGroup
		served.Go(func() { _ = r.proxy.Serve(ctx, r.front, nil) })
		r.client = r.newClient()
		test(r)
		stop()
		served.Wait()
	})
}

// send returns the body of the answer to a signed request.
func (r *rig) send(path string, body io.Reader) io.Reader {
	r.Helper()
	req, _ := http.NewRequest(http.MethodPost, "http://api.example"+path, body)
	req.Header.Set("Signed", "yes")
	resp, err := r.client.Do(req)
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { resp.Body.Close() })
	return resp.Body
}

func (r *rig) receives(body io.Reader, size int) {
	r.Helper()
	if got, err := io.ReadAll(body); err != nil || len(got) != size {
		r.Errorf("got %d of %d bytes: %v", len(got), size, err)
	}
}

func (r *rig) logged(want string, times int) {
	r.Helper()
	synctest.Wait()
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	if got := r.log.text.String(); strings.Count(got, want) != times {
		r.Errorf("want %q %d times in:\n%s", want, times, got)
	}
}

// A slowReader pauses before each read, and then reads at most size bytes.
type slowReader struct {
	io.Reader
	size  int
	pause time.Duration
}

func (s slowReader) Read(p []byte) (int, error) {
	time.Sleep(s.pause)
	return s.Reader.Read(p[:min(len(p), s.size)])
}

func TestWhatKeepsMovingArrivesWhole(t *testing.T) {
	withEachProtocol(t, func(r *rig) {
		start := time.Now()
		stream := r.send("/stream", strings.NewReader("a body"))
		if time.Since(start) > time.Second {
			r.Error("the start of the answer was held back")
		}
		r.receives(stream, streamParts)
		r.receives(slowReader{r.send("/large", nil), 512, 2 * time.Second}, 256<<10)
		r.receives(r.send("/", slowReader{strings.NewReader("0123456789"), 1, partPause}), 10)
		r.logged("api.example", 0)
	})
}

func TestWhatStallsIsEndedAndLogged(t *testing.T) {
	withEachProtocol(t, func(r *rig) {
		if _, err := io.ReadAll(r.send("/stall", nil)); err == nil {
			r.Error("a part of an answer passed for the whole")
		}
		r.logged("api.example/stall: answer-cut-off: the answer ended after 1 bytes: the upstream failed: it sent nothing", 1)

		if got, err := io.ReadAll(r.send("/short", nil)); err == nil || string(got) != "x" {
			r.Errorf("an answer that the upstream broke off gave %q, %v", got, err)
		}
		r.logged("the upstream failed: unexpected EOF", 1)

		r.send("/large", nil)
		time.Sleep(4 * testTimeout)
		r.logged("the client left or stopped reading", 1)

		conn, _ := r.front.dial(r.Context(), "", "")
		fmt.Fprint(conn, "POST / HTTP/1.1\r\nHost: a\r\nSigned: yes\r\nContent-Length: 9\r\n\r\nx")
		if answer, _ := io.ReadAll(conn); !strings.HasPrefix(string(answer), "HTTP/1.1 401") {
			r.Errorf("a stalled body got %q", answer)
		}

		for range 3 {
			r.send("/broken?secret", nil)
		}
		r.logged("POST api.example/broken: upstream-error: the upstream itself answered 500", 3)
	})
}

func TestStrangersCannotHoldEveryConnection(t *testing.T) {
	const preflight = "OPTIONS / HTTP/1.1\r\nHost: a\r\nOrigin: https://a\r\nAccess-Control-Request-Method: GET\r\n\r\n"
	for name, stranger := range map[string]struct {
		opening, repeated string
		reads             bool
	}{
		"idle":            {},
		"slow headers":    {opening: "GET / HTTP/1.1\r\nHost: a\r\nX: ", repeated: "x"},
		"slow body":       {opening: "POST / HTTP/1.1\r\nHost: a\r\nPermit: copied\r\nContent-Length: 99999\r\n\r\n", repeated: "x"},
		"never reading":   {repeated: preflight},
		"many preflights": {repeated: preflight, reads: true},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				stream := r.send("/stream", nil)
				var conns []net.Conn
				for range 1100 {
					conn, _ := r.front.dial(r.Context(), "", "")
					conns = append(conns, conn)
					if stranger.reads {
						go func() { _, _ = io.Copy(io.Discard, conn) }()
					}
					go func() {
						_, err := io.WriteString(conn, stranger.opening)
						for err == nil && stranger.repeated != "" {
							time.Sleep(300 * time.Millisecond)
							_, err = io.WriteString(conn, stranger.repeated)
						}
					}()
				}
				start := time.Now()
				r.receives(r.send("/", strings.NewReader("hello")), 5)
				if waited := time.Since(start); waited > time.Second {
					r.Errorf("a signed request waited %s", waited)
				}
				for _, conn := range conns {
					conn.Close()
				}
				r.receives(stream, streamParts)
			})
		})
	}
}
