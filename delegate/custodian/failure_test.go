package custodian

import (
	"context"
	"errors"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestAnInterruptedRevocationCanBeFinished(t *testing.T) {
	f := newFixture(t)
	must(f.Allow(t.Context(), app, nil))
	issued := f.key()
	f.cfg.Log = func(context.Context, Event) error { return errors.New("disk full") }
	if _, err := f.Revoke(t.Context(), app); err == nil {
		t.Fatal("the log's failure went unreported")
	}
	var events []Event
	f.cfg.Log = func(_ context.Context, e Event) error {
		events = append(events, e)
		return nil
	}
	for range 2 {
		if keys := must(f.Revoke(t.Context(), app)); len(keys) != 1 {
			t.Errorf("revoked %v", keys)
		}
	}
	if len(events) != 1 || events[0].Revoked[0] != issued || len(must(f.View()).Revoked) != 1 {
		t.Errorf("logged %v", events)
	}
	if _, err := f.Revoke(t.Context(), "https://never.example"); err == nil {
		t.Error("an origin that never had a grant was revoked")
	}
}

func TestAFailureIsLoggedWithItsCause(t *testing.T) {
	f := newFixture(t)
	if err := os.WriteFile(f.path, []byte("{"), 0o600); err != nil {
		t.Fatal(err)
	}
	handler, _, _ := f.Handler(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1})
	var logged strings.Builder
	ctx := context.WithValue(t.Context(), http.ServerContextKey, &http.Server{ErrorLog: log.New(&logged, "", 0)})
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, "http://127.0.0.1:1/identity/session", nil)
	r.Header.Set("Origin", app)
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, r)
	if w.Code != 500 || strings.Contains(w.Body.String(), "damaged") || !strings.Contains(logged.String(), "damaged") {
		t.Errorf("answered %d %s, and logged %q", w.Code, w.Body, &logged)
	}
}

func TestTheHintToAllowCanBePasted(t *testing.T) {
	f := newFixture(t)
	_, err := f.Session(t.Context(), "http://[::1]:8080", nil)
	if hint := fault.All(err)[0].Hint; !strings.HasSuffix(hint, "allow 'http://[::1]:8080' --key "+f.root.ID()) {
		t.Error(hint)
	}
}

func TestAnEmptyFolderNameIsRefused(t *testing.T) {
	if _, err := New(Config{Root: newFixture(t).cfg.Root}); err == nil {
		t.Error("the current folder was taken for it")
	}
}
