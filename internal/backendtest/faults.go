package backendtest

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

// Setenv applies NAME=value pairs until the test ends.
func Setenv(t testing.TB, pairs []string) {
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}

// Fails requires err to be a backend's fault with that code and a hint, which
// shows none of the secrets.
func Fails(t testing.TB, err error, code string, secrets ...string) {
	t.Helper()
	errs := fault.All(err)
	if len(errs) != 1 || errs[0].Code != code || errs[0].Hint == "" || (errs[0].Kind == fault.Signing) == (code == "bad-backend") {
		t.Errorf("got %+v, want %s", errs, code)
		return
	}
	for _, secret := range secrets {
		if strings.Contains(errs[0].Error()+errs[0].Hint, secret) {
			t.Errorf("%v shows %s", err, secret)
		}
	}
}

// A Flaky is a fake service, on loopback, that can be made to misbehave.
type Flaky struct {
	*httptest.Server

	mu          sync.Mutex
	calls, left int
	instead     http.HandlerFunc
}

// NewFlaky serves until the test ends.
func NewFlaky(t testing.TB, service http.Handler) *Flaky {
	f := new(Flaky)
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
func (f *Flaky) Spoil(n int, instead http.HandlerFunc) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls, f.left, f.instead = 0, n, instead
}

// Calls returns how many there have been since Spoil.
func (f *Flaky) Calls() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.calls
}
