// Package flaky serves a fake backend that can be made to misbehave.
package flaky

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// A Service is a fake service, on loopback, that can be made to misbehave.
type Service struct {
	*httptest.Server

	mu          sync.Mutex
	calls, left int
	instead     http.HandlerFunc
}

// New serves until the test ends.
func New(t testing.TB, service http.Handler) *Service {
	f := new(Service)
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.mu.Lock()
		handler := service
		if f.calls++; f.calls <= f.left {
			handler = f.instead
		}
		f.mu.Unlock()
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(f.Close)
	return f
}

// Spoil hands the next n calls to another handler, and starts the count afresh.
func (f *Service) Spoil(n int, instead http.HandlerFunc) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls, f.left, f.instead = 0, n, instead
}

// Calls returns how many there have been since Spoil.
func (f *Service) Calls() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.calls
}
