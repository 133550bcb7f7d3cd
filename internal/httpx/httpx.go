// Package httpx holds what keyturn's servers and their clients share: the form of
// a refusal, what counts as loopback, and a server with limits.
package httpx

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/netutil"

	"github.com/keyturn/keyturn/fault"
)

type refusal struct {
	Code    string `json:"error"`
	Message string `json:"message"`
	Hint    string `json:"hint,omitzero"`
}

// Refuse answers with the error's code, message and hint as JSON.
func Refuse(w http.ResponseWriter, status int, e *fault.Error) {
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, refusal{e.Code, e.Message, e.Hint}, jsontext.AllowInvalidUTF8(true)) // the client has gone
}

// Refusal reads the body that [Refuse] writes, or describes any other by its status.
func Refusal(kind fault.Kind, status string, body []byte) *fault.Error {
	var r refusal
	_ = json.Unmarshal(body, &r) // what is missing has a default
	return fault.New(kind, cmp.Or(r.Code, "http-error"), "%s", strings.TrimSuffix(status+": "+r.Message, ": ")).WithHint("%s", r.Hint)
}

// IsLoopback reports whether a host without a port is this machine, without
// asking a resolver.
func IsLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// Target returns a request's path and query exactly as they were sent.
func Target(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") {
		return r.RequestURI
	}
	if _, rest, absolute := strings.Cut(r.RequestURI, "://"); absolute {
		if i := strings.IndexAny(rest, "/?"); i >= 0 && rest[i] == '/' {
			return rest[i:]
		}
	}
	return r.URL.RequestURI()
}

// Names returns the values of the Host header that reach a listener: its address
// and, for the usual loopback addresses, localhost.
func Names(addr net.Addr) []string {
	names := []string{addr.String()}
	host, port, _ := net.SplitHostPort(addr.String()) // a listener's address has both
	if host == "127.0.0.1" || host == "::1" {
		names = append(names, "localhost:"+port)
	}
	if port == "80" || port == "443" {
		for _, name := range names {
			names = append(names, strings.TrimSuffix(name, ":"+port))
		}
	}
	return names
}

const (
	maxConnections = 1024
	maxHeaders     = 64 << 10
)

// Serve serves until ctx ends, then lets the requests under way finish. timeout
// limits reading a request, and that wait.
func Serve(ctx context.Context, l net.Listener, handler http.Handler, timeout time.Duration) error {
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaders, DisableGeneralOptionsHandler: true,
		ReadHeaderTimeout: min(timeout, 10*time.Second), ReadTimeout: timeout, WriteTimeout: 2*timeout + time.Second, IdleTimeout: 30 * time.Second,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(netutil.LimitListener(l, maxConnections)) }()
	select {
	case err := <-failed:
		return fault.From(err, fault.Network, "listen-failed")
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return fault.New(fault.Network, "shutdown-cut-short", "requests were still under way after %s: %w", timeout, errors.Join(err, server.Close()))
	}
	return nil
}
