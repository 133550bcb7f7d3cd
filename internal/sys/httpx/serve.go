package httpx

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxConnections = 1024
	maxHeaders     = 64 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 30 * time.Second
)

// A Server serves HTTP within limits. No request or answer is cut off while it
// keeps moving, and clients that have proved nothing give way to new ones.
type Server struct {
	Handler http.Handler
	TLS     *tls.Config // nil for plain HTTP
	Log     *log.Logger // for [Log], and for what net/http reports

	// Timeout limits a pause in a request's body, and the wait for requests to
	// finish at the end. An answer may pause for [AnswerPause] of it.
	Timeout time.Duration

	// HTTP2 serves HTTP/2 beside HTTP/1.1. Over TLS it is offered unless TLS.NextProtos
	// names other protocols only. Without TLS, a client must begin with it.
	HTTP2 bool

	// MaxConnections, unless it is zero, lowers the limit on connections.
	MaxConnections int

	// SourceOf, unless nil, groups connections by who is behind them. When all places are
	// taken, a source that holds many gives way first. The zero prefix is in no group.
	SourceOf func(peer netip.Addr) netip.Prefix

	// Stats, unless nil, is kept up to date.
	Stats *Stats
}

// Stats are the counts of a running [Server].
type Stats struct {
	Connections atomic.Int64 // open now
	Evicted     atomic.Int64 // connections and streams that were closed to make room
}

// Serve serves until ctx ends, then lets the requests under way finish.
func (s Server) Serve(ctx context.Context, l net.Listener) error {
	l = s.newGate(l)
	if s.TLS != nil {
		l = tls.NewListener(l, s.tlsConfig())
	}
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(s.HTTP2 && s.TLS != nil)
	protocols.SetUnencryptedHTTP2(s.HTTP2 && s.TLS == nil)
	server := &http.Server{
		Handler:                      http.HandlerFunc(s.serveRequest),
		ErrorLog:                     s.Log,
		ConnContext:                  withClient,
		ConnState:                    noteIdleClient,
		MaxHeaderBytes:               maxHeaders,
		DisableGeneralOptionsHandler: true,
		ReadHeaderTimeout:            min(s.Timeout, headerTimeout),
		ReadTimeout:                  s.Timeout, // Each read of a body extends it.
		IdleTimeout:                  idleTimeout,
		Protocols:                    &protocols,
		HTTP2:                        &http.HTTP2Config{MaxConcurrentStreams: maxStreams, MaxReadFrameSize: frameSize},
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l) }()
	select {
	case err := <-failed:
		return fault.From(err, fault.Network, "listen-failed")
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.Timeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		err = errors.Join(err, server.Close())
		return fault.New(fault.Network, "shutdown-cut-short",
			"requests were still under way after %s: %w", s.Timeout, err)
	}
	return nil
}

func (s Server) newGate(l net.Listener) *gate {
	filesEach := 2 // the connection, and one to the upstream
	if s.HTTP2 {
		filesEach++ // one to the upstream for an extra stream
	}
	return &gate{
		Listener:   l,
		limit:      min(affordableConnections(filesEach), cmp.Or(s.MaxConnections, maxConnections)),
		writePause: AnswerPause(s.Timeout),
		sourceOf:   s.SourceOf,
		stats:      cmp.Or(s.Stats, new(Stats)),
		clients:    map[*client]struct{}{},
	}
}

// tlsConfig returns a copy of s.TLS that offers HTTP/2 only if it is served.
func (s Server) tlsConfig() *tls.Config {
	config := s.TLS.Clone()
	if !s.HTTP2 {
		isHTTP2 := func(protocol string) bool { return protocol == "h2" }
		config.NextProtos = slices.DeleteFunc(slices.Clone(config.NextProtos), isHTTP2)
	} else if len(config.NextProtos) == 0 {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	return config
}

// serveRequest calls the handler with a body that fails if it pauses for too long.
func (s Server) serveRequest(w http.ResponseWriter, r *http.Request) {
	c := r.Context().Value(clientKey{}).(*client)
	if _, ownsConnection := w.(http.Hijacker); !ownsConnection { // Only HTTP/2 shares one.
		s.serveStream(w, r, c)
		return
	}
	place := c.takeOnlyPlace()
	r = place.attach(r) // This is a copy, and net/http goes on using the original's body.
	if r.Body != http.NoBody {
		r.Body = &arrivingBody{ReadCloser: r.Body, client: c, pause: s.Timeout}
	}
	s.Handler.ServeHTTP(w, r)
}

// An arrivingBody is the body of an HTTP/1 request. It may take any time, but not pause for long.
type arrivingBody struct {
	io.ReadCloser
	client *client
	pause  time.Duration
	ended  bool
}

func (b *arrivingBody) Read(p []byte) (int, error) {
	// Once the body has ended, a deadline would cancel the request.
	if b.ended {
		return b.ReadCloser.Read(p)
	}
	b.client.noteActivity()
	if err := b.client.SetReadDeadline(time.Now().Add(b.pause)); err != nil {
		return 0, err
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = err != nil
	return n, err
}
