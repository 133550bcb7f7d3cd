package custodian

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate"
)

func TestTheTransportReplacesAPermitThatIsTooLong(t *testing.T) {
	const limit = 7 * day
	f := newFixture(t)
	must(f.Allow(t.Context(), app, nil))

	// The custodian keeps its address when it is restarted with another lifetime.
	var running atomic.Pointer[http.Handler]
	custodian := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		(*running.Load()).ServeHTTP(w, r)
	}))
	defer custodian.Close()
	startCustodian := func(lifetime time.Duration) {
		cfg := f.cfg
		cfg.Lifetime = lifetime
		handler, _, err := must(New(cfg)).Handler(custodian.Listener.Addr())
		if err != nil {
			t.Fatal(err)
		}
		running.Store(&handler)
	}

	var arrived atomic.Int32
	policy := delegate.Config{Hosts: []string{"api.example"}, MinWork: 1, MaxPermitLifetime: limit, Now: f.now}
	echo := delegate.NewVerifier(policy).Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, string(must(io.ReadAll(r.Body))))
	}))
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		arrived.Add(1)
		echo.ServeHTTP(w, r)
	}))
	defer api.Close()

	client := &http.Client{Transport: &delegate.Transport{Origin: app, Custodian: custodian.URL, Now: f.now}}
	expect := func(want string, attempts int32) {
		t.Helper()
		req := must(http.NewRequest(http.MethodPost, api.URL, strings.NewReader("hello")))
		req.Host = "api.example"
		resp, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		got := fmt.Sprint(resp.StatusCode, " ", string(must(io.ReadAll(resp.Body))))
		if n := arrived.Swap(0); !strings.HasPrefix(got, want) || n != attempts {
			t.Errorf("got %s after %d attempts, want %s after %d", got, n, want, attempts)
		}
	}

	startCustodian(30 * day)
	expect(`401 {"error":"permit-too-long"`, 1) // There is no other Permit to try.
	f.elapsed.Add(int64(29 * day))              // What is left of it is now under the cap.
	startCustodian(limit)
	expect("200 hello", 2)
	expect("200 hello", 1)
}
