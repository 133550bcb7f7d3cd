package aws

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/fakeaws"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

func TestThrottledCallsSlowDownTogether(t *testing.T) {
	fake, server, _ := start(t)
	backend := NewKMS()
	var notices atomic.Int32
	backend.OnThrottle(func() { notices.Add(1) })
	store := keystore.Open(t.TempDir(), keystore.Options{Backends: map[string]keystore.Backend{"aws-kms": backend}})

	// The service takes one request in five, which no four tries would outlast.
	var requests atomic.Int32
	server.Spoil(10, func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1)%5 == 0 {
			fake.ServeHTTP(w, r)
			return
		}
		fakeaws.Refuse(w, r, 400, "ThrottlingException")
	})
	signer := must(store.Signer(t.Context(), must(store.New(t.Context(), "k", key.Ed25519, "aws-kms:"))))
	if notices.Load() != 1 {
		t.Errorf("there were %d notices", notices.Load())
	}

	// One caller is told to stay away, and so all do.
	server.Spoil(1, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Retry-After", "3600")
		fakeaws.Refuse(w, r, 400, "ThrottlingException")
	})
	signFails := func() {
		_, err := signer.Sign(t.Context(), []byte("x"))
		backendtest.Fails(t, err, "backend-throttled")
	}
	_, err := store.New(t.Context(), "refused", key.Ed25519, "aws-kms:")
	backendtest.Fails(t, err, "backend-throttled", "may have been made")
	var wg sync.WaitGroup
	for range 16 {
		wg.Go(signFails)
	}
	wg.Wait()
	if server.Calls() != 1 {
		t.Errorf("it sent %d requests", server.Calls())
	}
}
