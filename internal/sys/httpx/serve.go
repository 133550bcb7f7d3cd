package httpx

import (
	"context"
	"crypto/tls"
	"errors"
	"log"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxConnections = 1024
	maxHeaders     = 64 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 30 * time.Second
)

// A Server serves HTTP/1.1 within limits. No request or answer is cut off while it
// keeps moving, and clients that have proved nothing give way to new ones.
type Server struct {
	Handler http.Handler
	TLS     *tls.Config // nil for plain HTTP
	Log     *log.Logger // for [Log], and for what net/http reports

	// Timeout limits a pause in a request's body, and the wait for requests to
	// finish at the end. An answer may pause for [AnswerPause] of it.
	Timeout time.Duration
}

// Serve serves until ctx ends, then lets the requests under way finish.
func (s Server) Serve(ctx context.Context, l net.Listener) error {
	l = newGate(l, affordableConnections(), AnswerPause(s.Timeout))
	if s.TLS != nil {
		// The limits are set on connections, so they assume one request at a time.
		config := s.TLS.Clone()
		config.NextProtos = slices.DeleteFunc(slices.Clone(config.NextProtos), isHTTP2)
		l = tls.NewListener(l, config)
	}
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

func isHTTP2(protocol string) bool { return protocol == "h2" }

// serveRequest calls the handler with a body that fails if it pauses for too long.
func (s Server) serveRequest(w http.ResponseWriter, r *http.Request) {
	if r.Body != http.NoBody {
		copied := *r // net/http goes on using the original request's body.
		copied.Body = &arrivingBody{ReadCloser: r.Body, client: clientOf(r), pause: s.Timeout}
		r = &copied
	}
	s.Handler.ServeHTTP(w, r)
}
