package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// An exchange is a verified request on its way through the proxy, and the writer of
// its answer.
type exchange struct {
	http.ResponseWriter
	request  *http.Request // as the client sent it
	identity delegate.Identity
	cancel   context.CancelCauseFunc // ends the request to the upstream
	answer   *answerBody             // nil until the upstream has begun one
}

// Write sends each part of an answer at once, since the next may be long in coming.
// The last part is left to the server, so that a short answer takes one write.
func (x *exchange) Write(p []byte) (int, error) {
	n, err := x.ResponseWriter.Write(p)
	if err != nil {
		return n, err
	}
	moreToCome := x.answer != nil && x.answer.err == nil
	if !moreToCome {
		return n, nil
	}
	return n, http.NewResponseController(x.ResponseWriter).Flush()
}

// Unwrap serves [http.ResponseController].
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

type exchangeKey struct{}

func exchangeOf(r *http.Request) *exchange {
	x, _ := r.Context().Value(exchangeKey{}).(*exchange)
	return x
}

func (p *Proxy) newForwarder() *httputil.ReverseProxy {
	return &httputil.ReverseProxy{
		Rewrite:        p.rewrite,
		ModifyResponse: p.inspectAnswer,
		ErrorHandler:   p.upstreamFailed,
		BufferPool:     new(bufferPool),
		// An answerBody reports the same failures, and names their request.
		ErrorLog: log.New(io.Discard, "", 0),
		Transport: &http.Transport{
			DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
				return httpx.Dial(ctx, address, p.cfg.Timeout)
			},
			TLSHandshakeTimeout:   p.cfg.Timeout,
			ResponseHeaderTimeout: p.cfg.Timeout,
			MaxIdleConnsPerHost:   256,
			IdleConnTimeout:       time.Minute,
			DisableCompression:    true,
			WriteBufferSize:       16 << 10,
		},
	}
}

// passOn sends a verified request to the upstream, and its answer to the client.
func (p *Proxy) passOn(w http.ResponseWriter, r *http.Request, id delegate.Identity) {
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	x := &exchange{ResponseWriter: w, request: r, identity: id, cancel: cancel}
	p.forward.ServeHTTP(x, r.WithContext(context.WithValue(ctx, exchangeKey{}, x)))
}

// inspectAnswer runs when the upstream's headers have arrived. It starts to watch the body for a stall.
func (p *Proxy) inspectAnswer(resp *http.Response) error {
	x := exchangeOf(resp.Request)
	// The proxy has set its own CORS headers, and a second set would void them.
	resp.Header.Del("Access-Control-Allow-Origin")
	resp.Header.Del("Access-Control-Allow-Credentials")
	if resp.StatusCode >= http.StatusInternalServerError {
		e := fault.New(fault.Network, "upstream-error", "the upstream itself answered %.100s", resp.Status)
		p.report(x.request, e)
	}
	if resp.Body == http.NoBody || resp.StatusCode == http.StatusSwitchingProtocols {
		return nil
	}
	pause := httpx.AnswerPause(p.cfg.Timeout)
	stalled := func() { x.cancel(fmt.Errorf("it sent nothing for %s", pause)) }
	x.answer = &answerBody{
		body:     resp.Body,
		watchdog: httpx.NewWatchdog(pause, stalled),
		exchange: x,
		report:   p.report,
	}
	resp.Body = x.answer
	return nil
}

// upstreamFailed answers for an upstream that did not. The client is not told the cause.
func (p *Proxy) upstreamFailed(w http.ResponseWriter, r *http.Request, err error) {
	status := http.StatusBadGateway
	e := fault.New(fault.Network, "upstream-failed", "the service behind the proxy did not answer%.0w", err)
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		status = http.StatusGatewayTimeout
		e.Code = "upstream-timeout"
	}
	request := exchangeOf(r).request
	if request.Context().Err() != nil {
		p.report(request, fault.New(fault.Network, e.Code, "the client left before the upstream answered"))
	} else {
		p.report(request, e)
	}
	httpx.Refuse(w, status, e)
}

// An answerBody is the upstream's answer. It fails if the upstream stalls, and
// reports why if it is closed before its end.
type answerBody struct {
	body     io.ReadCloser
	watchdog *httpx.Watchdog
	exchange *exchange
	report   func(*http.Request, *fault.Error)

	size int64
	err  error // of the last read
}

func (b *answerBody) Read(p []byte) (int, error) {
	n, err := b.watchdog.Read(b.body, p)
	b.size += int64(n)
	b.err = err
	return n, err
}

func (b *answerBody) Close() error {
	b.watchdog.Stop()
	if !errors.Is(b.err, io.EOF) {
		b.reportCutOff()
	}
	return b.body.Close()
}

func (b *answerBody) reportCutOff() {
	request := b.exchange.request
	why := "the client left or stopped reading"
	if b.err != nil && request.Context().Err() == nil {
		why = "the upstream failed: " + b.err.Error()
		// A client that saw nothing at all might send the request again.
		_ = http.NewResponseController(b.exchange).Flush()
	}
	b.report(request, fault.New(fault.Network, "answer-cut-off", "the answer ended after %d bytes: %s", b.size, why))
}

const bufferSize = 32 << 10

// A bufferPool lends the buffers through which answers are copied.
type bufferPool struct{ pool sync.Pool }

func (b *bufferPool) Get() []byte {
	if buf, ok := b.pool.Get().(*[bufferSize]byte); ok {
		return buf[:]
	}
	return make([]byte, bufferSize)
}

func (b *bufferPool) Put(buf []byte) { b.pool.Put((*[bufferSize]byte)(buf)) }
