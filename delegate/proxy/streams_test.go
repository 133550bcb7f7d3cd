package proxy

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func withHTTP2(t *testing.T, test func(*rig)) { withRigOf(t, Config{PlainHTTP2: true}, test) }

// stall starts a request whose body never comes, and returns where its status will be sent.
// The status is 0 if the stream was closed without an answer.
func (r *rig) stall(client *http.Client) <-chan int {
	body, _ := io.Pipe()
	context.AfterFunc(r.Context(), func() { body.Close() })
	req, _ := http.NewRequest(http.MethodPost, "http://api.example/", body)
	req.Header.Set("Permit", "copied")
	status := make(chan int, 1)
	go func() { status <- statusOf(client, req) }()
	synctest.Wait()
	return status
}

func statusOf(client *http.Client, req *http.Request) int {
	resp, err := client.Do(req)
	if err != nil {
		return 0
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestAStalledStreamEndsWhileItsConnectionMoves(t *testing.T) {
	withHTTP2(t, func(r *rig) {
		moving := r.send("/stream", nil)
		start := time.Now()
		if status := <-r.stall(r.client); status != http.StatusUnauthorized || time.Since(start) != testTimeout {
			r.Errorf("a stalled body got %d after %s", status, time.Since(start))
		}
		r.receives(moving, streamParts)
		r.receives(r.send("/", strings.NewReader("hello")), 5)
		if n := r.proxy.metrics.server.Connections.Load(); n != 1 {
			r.Errorf("the requests took %d connections", n)
		}
	})
}

func TestStrangersCannotHoldEveryStream(t *testing.T) {
	for _, hasVerifiedStream := range []bool{false, true} {
		withHTTP2(t, func(r *rig) {
			honest := r.client
			streams := []io.Reader{r.send("/stream", nil)}
			for range 12 {
				r.client = r.newClient()
				if hasVerifiedStream {
					streams = append(streams, r.send("/stream", nil))
				}
				for range 99 {
					r.stall(r.client)
				}
			}
			if n := r.proxy.metrics.inFlight.Load(); n > 1024+13 || r.proxy.metrics.server.Evicted.Load() == 0 {
				r.Errorf("%d requests are held", n)
			}
			r.client = honest
			start := time.Now()
			r.receives(r.send("/", strings.NewReader("hello")), 5)
			if waited := time.Since(start); waited > 0 {
				r.Errorf("a signed request waited %s", waited)
			}
			for _, stream := range streams {
				r.receives(stream, streamParts)
			}
		})
	}
}

func TestHTTP2CarriesNothingThatHTTP1Refuses(t *testing.T) {
	withHTTP2(t, func(r *rig) {
		spaced := &http.Request{
			URL:    &url.URL{Scheme: "http", Host: "api.example", Opaque: "/a HTTP/1.1"},
			Header: http.Header{"Signed": {"yes"}},
		}
		if status := statusOf(r.client, spaced); status != http.StatusBadRequest {
			r.Errorf("a path with a space got %d", status)
		}
		large, _ := http.NewRequest(http.MethodGet, "http://api.example/", nil)
		large.Header = http.Header{"Signed": {"yes"}, "Padding": {strings.Repeat("x", 80<<10)}}
		if status := statusOf(r.client, large); status == http.StatusOK {
			r.Error("headers over the limit were passed on")
		}
	})
}

func TestOneAddressCannotKeepEveryConnectionNew(t *testing.T) {
	withRigOf(t, Config{ClientLimit: Limit{Requests: 10, Per: time.Second}}, func(r *rig) {
		quiet := r.front.dialFrom("192.0.2.2")
		defer quiet.Close()
		for range 3000 {
			defer r.front.dialFrom("192.0.2.1").Close()
		}
		start := time.Now()
		r.receives(r.send("/", strings.NewReader("hello")), 5)
		if waited := time.Since(start); waited > 0 {
			r.Errorf("a signed request waited %s", waited)
		}
		if _, err := io.WriteString(quiet, "G"); err != nil {
			r.Errorf("another address lost its connection: %v", err)
		}
	})
}

func TestStalledStreamsGiveWayBeforeAnHonestBurst(t *testing.T) {
	withHTTP2(t, func(r *rig) {
		// These take all the 1,024 shared places, with fewer on each connection than the burst has.
		for range 128 {
			stranger := r.newClient()
			for range 9 {
				r.stall(stranger)
			}
		}
		time.Sleep(time.Second)
		const burst = 20
		statuses := make(chan int, burst)
		for range burst {
			req, _ := http.NewRequest(http.MethodPost, "http://api.example/",
				slowReader{strings.NewReader("hello"), 5, 10 * time.Millisecond})
			req.Header.Set("Signed", "yes")
			go func() { statuses <- statusOf(r.client, req) }()
			synctest.Wait()
		}
		for range burst {
			if status := <-statuses; status != http.StatusOK {
				r.Errorf("a signed request got %d", status)
			}
		}
	})
}
