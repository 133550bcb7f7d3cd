package vault

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/fakevault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

// connect serves a node, and points the environment at it.
func connect(t *testing.T, node http.Handler) {
	server := httptest.NewServer(node)
	t.Cleanup(server.Close)
	use(t, server.URL, fakevault.Token)
}

// intercept hands the first POST whose path and body hold the words to instead.
func intercept(t *testing.T, node http.Handler, words string, instead http.HandlerFunc) http.HandlerFunc {
	var done atomic.Bool
	t.Cleanup(func() {
		if !done.Load() {
			t.Errorf("no request held %q", words)
		}
	})
	return func(w http.ResponseWriter, r *http.Request) {
		body := must(io.ReadAll(r.Body))
		r.Body = io.NopCloser(bytes.NewReader(body))
		if r.Method == http.MethodPost && strings.Contains(r.URL.Path+string(body), words) && !done.Swap(true) {
			instead(w, r)
			return
		}
		node.ServeHTTP(w, r)
	}
}

// loseAnswer has the node do the work, and answers 500.
func loseAnswer(node http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		node.ServeHTTP(httptest.NewRecorder(), r)
		w.WriteHeader(http.StatusInternalServerError)
	}
}

func sign(t *testing.T, store *keystore.Store, e keystore.Entry) error {
	_, err := must(store.Signer(t.Context(), e)).Sign(t.Context(), []byte("x"))
	return err
}

func requireHint(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(fault.All(err)[0].Hint, words) {
		t.Errorf("got %+v, want a hint with %q", fault.All(err), words)
	}
}

func TestConformanceThroughAStandby(t *testing.T) {
	connect(t, fakevault.New(fakevault.OpenBao, "transit").NewStandby(2))
	conform(t, "vault-transit:transit/", "vault-kv:secret/keys", []key.Algorithm{key.Ed25519, key.MLDSA65})
}

func TestConformanceThroughALoadBalancer(t *testing.T) {
	fake := fakevault.New(fakevault.OpenBao, "transit")
	nodes := []http.Handler{fake, fake.NewStandby(1), fake.NewStandby(2)}
	var turn atomic.Int32
	connect(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		nodes[int(turn.Add(1))%len(nodes)].ServeHTTP(w, r)
	}))
	conform(t, "vault-transit:transit/", "vault-kv:secret/keys", all[:1])
}

func TestTheIndexOfAWriteIsDemanded(t *testing.T) {
	standby := fakevault.New(fakevault.Enterprise, "transit").NewStandby(5)
	var demands atomic.Int32
	connect(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(indexHeader) == "1" {
			demands.Add(1)
		}
		standby.ServeHTTP(w, r)
	}))
	store := newStore(t)
	e := must(store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit"))
	if got := demands.Load(); got != 5+confirmations {
		t.Errorf("%d requests demanded the write", got)
	}

	standby.SetLag(fakevault.Forever)
	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "300ms")
	_, err := store.Successor(t.Context(), e, "next", "")
	backendtest.Fails(t, err, "backend-timeout")
}

func TestAKeyThatNeverShowsIsNotRecorded(t *testing.T) {
	for _, place := range []string{"vault-transit:transit/", "vault-kv:secret/keys/"} {
		standby := fakevault.New(fakevault.NoMLDSA, "transit").NewStandby(fakevault.Forever)
		connect(t, standby)
		t.Setenv("KEYTURN_BACKEND_TIMEOUT", "1s")
		store := newStore(t)
		_, err := store.New(t.Context(), "k", key.Ed25519, place)
		backendtest.Fails(t, err, "backend-timeout")
		requireHint(t, err, "keyturn keys attach")
		if len(must(store.List())) != 0 {
			t.Errorf("the key in %s is recorded", place)
		}
		standby.SetLag(0)
		must(store.Attach(t.Context(), "k", place+"k"))
	}
}

func TestANewKeyIsAwaitedOnAnotherNode(t *testing.T) {
	for _, place := range []string{"vault-transit:transit", "vault-kv:secret/keys"} {
		fake := fakevault.New(fakevault.NoMLDSA, "transit")
		standby := fake.NewStandby(2)
		connect(t, fake)
		store := newStore(t)
		e := must(store.New(t.Context(), "k", key.Ed25519, place))
		e.CreatedAt = time.Now().Add(time.Hour) // it is still new on the slowest machine
		connect(t, standby)
		if err := sign(t, store, e); err != nil {
			t.Error(err)
		}
	}
}

func TestARetirementIsReadBack(t *testing.T) {
	fake := fakevault.New(fakevault.NoMLDSA, "transit")
	connect(t, intercept(t, fake, "min_encryption_version", status(http.StatusNoContent, "")))
	store := newStore(t)
	e := must(store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit"))

	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "1s")
	retired, err := store.Retire(t.Context(), e)
	backendtest.Fails(t, err, "backend-timeout")
	if retired {
		t.Error("a write that did nothing is reported as a retirement")
	}
	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "")
	if !must(store.Retire(t.Context(), e)) {
		t.Error("the second run retired nothing")
	}
	backendtest.Fails(t, sign(t, store, e), "backend-denied")
}

func TestAStandbyDoesNotLowerTheMinimum(t *testing.T) {
	fake := fakevault.New(fakevault.NoMLDSA, "transit")
	connect(t, fake)
	store := newStore(t)
	first := must(store.New(t.Context(), "first", key.Ed25519, "vault-transit:transit"))
	second := must(store.Successor(t.Context(), first, "second", ""))
	standby := fake.NewStandby(3)
	must(store.Retire(t.Context(), second))

	connect(t, standby)
	must(store.Retire(t.Context(), first))
	backendtest.Fails(t, sign(t, store, second), "backend-denied")
}

func TestAStoreWithoutTheBackendRetiresNothing(t *testing.T) {
	connect(t, fakevault.New(fakevault.NoMLDSA, "transit"))
	e := must(newStore(t).New(t.Context(), "k", key.Ed25519, "vault-transit:transit"))
	retired, err := keystore.Open(t.TempDir(), keystore.Options{}).Retire(t.Context(), e)
	if retired || codeOf(err) != "unknown-backend" {
		t.Errorf("got %t, %v", retired, err)
	}
}

func TestEachWriteOutlastsAPassingFault(t *testing.T) {
	lost := loseAnswer
	refused := func(code int) func(http.Handler) http.HandlerFunc {
		return func(http.Handler) http.HandlerFunc { return status(code, "") }
	}
	for _, c := range []struct {
		write string
		fault func(http.Handler) http.HandlerFunc
	}{
		{"ed25519", lost},
		{"ed25519", refused(500)},
		{"/rotate", lost},
		{"/rotate", refused(412)},
		{"/rotate", refused(429)},
		{"min_encryption_version", lost},
		{"min_encryption_version", refused(500)},
		{"secret/data", lost},
		{"secret/data", refused(500)},
	} {
		standby := fakevault.New(fakevault.NoMLDSA, "transit").NewStandby(1)
		connect(t, intercept(t, standby, c.write, c.fault(standby)))
		store := newStore(t)
		e := must(store.NewPair(t.Context(), "k", "vault-transit:transit", "vault-kv:secret/keys"))
		if err := sign(t, store, e); err != nil {
			t.Errorf("%s: %v", c.write, err)
		}
		must(store.Retire(t.Context(), e))
		backendtest.Fails(t, sign(t, store, e), "backend-denied")
		latest := must(store.Attach(t.Context(), "latest", "vault-transit:transit/k-ed25519"))
		if !strings.HasSuffix(latest.LedgerKeyID, ":2") {
			t.Errorf("%s: the latest version is %s", c.write, latest.LedgerKeyID)
		}
	}
}

func TestParallelSigningGetsThroughAQuota(t *testing.T) {
	fake := fakevault.New(fakevault.NoMLDSA, "transit")
	connect(t, fake)
	transit := NewTransit()
	var notices atomic.Int32
	transit.OnThrottle(func() { notices.Add(1) })
	store := keystore.Open(t.TempDir(), keystore.Options{Backends: map[string]keystore.Backend{transitScheme: transit}})
	e := must(store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit"))
	signAll := func(check func(error)) {
		var wg sync.WaitGroup
		for range 16 {
			wg.Go(func() { check(sign(t, store, e)) })
		}
		wg.Wait()
	}

	fake.SetQuota(2, 100*time.Millisecond)
	signAll(func(err error) {
		if err != nil {
			t.Error(err)
		}
	})
	fake.SetQuota(0, time.Hour)
	t.Setenv("KEYTURN_BACKEND_TIMEOUT", "1s")
	signAll(func(err error) { backendtest.Fails(t, err, "backend-throttled") })
	if notices.Load() != 1 {
		t.Errorf("there were %d notices", notices.Load())
	}
}

func TestRetryAfterIsHonoured(t *testing.T) {
	fake := fakevault.New(fakevault.NoMLDSA, "transit")
	connect(t, intercept(t, fake, "/sign/", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	}))
	store := newStore(t)
	e := must(store.New(t.Context(), "k", key.Ed25519, "vault-transit:transit"))
	for range 2 { // the fake would sign, if it were asked again
		backendtest.Fails(t, sign(t, store, e), "backend-throttled")
	}
}
