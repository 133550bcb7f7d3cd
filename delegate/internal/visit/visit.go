// Package visit carries what the proxy and the verifier tell each other about a request.
package visit

import (
	"context"
	"net/http"
	"net/netip"

	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// A Visit belongs to one request, and is used only by the goroutine that serves it.
type Visit struct {
	// Client is where the request came from, behind any trusted servers.
	Client netip.Addr

	// Root and Delegated are the hashes of the keys that signed. They are zero until the
	// signature has been checked, and say nothing of the later checks.
	Root      [32]byte
	Delegated [32]byte

	// Code is the reason that the request failed, or "".
	Code string
}

type contextKey struct{}

// Attach returns a copy of the request that carries v.
func (v *Visit) Attach(r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), contextKey{}, v))
}

// Of returns a request's visit. A request that has none gets a new one, whose client is
// the other end of the connection.
func Of(r *http.Request) *Visit {
	if v, ok := r.Context().Value(contextKey{}).(*Visit); ok {
		return v
	}
	return &Visit{Client: httpx.ParseAddress(r.RemoteAddr)}
}
