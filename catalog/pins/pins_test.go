package pins_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/catalog/pins"
	"github.com/keyturn/keyturn/catalog/pins/fetch"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func seeded(b byte) key.Signer {
	return must(key.NewPrivateKey(key.MLDSA44, bytes.Repeat([]byte{b}, 32)))
}

func codeOf(err error) string {
	if err == nil {
		return ""
	}
	return fault.All(err)[0].Code
}

// states are the histories of one catalog: at its start, after one and two rotations, and a
// fork that the first key has made.
type states struct {
	pin                        trust.Digest
	start, second, third, fork []byte
}

func newStates(t *testing.T) states {
	var s states
	holder := &maintain.Holder{Root: t.TempDir()}
	read := func() []byte { return must(os.ReadFile(filepath.Join(holder.Root, maintain.HistoryFile))) }
	rotate := func(from, to key.Signer) []byte {
		holder.Signers = []key.Signer{from}
		must(holder.Rotate(t.Context(), from.Public().ID(), maintain.RotateOptions{NewKey: maintain.Existing(to)}))
		return read()
	}
	s.pin = must(holder.Init(t.Context(), maintain.InitOptions{Name: "acme", FirstKey: maintain.Existing(seeded(1))})).Record.Digest
	s.start = read()
	stolenCheckout := t.TempDir()
	must(0, os.CopyFS(stolenCheckout, os.DirFS(holder.Root)))
	s.second = rotate(seeded(1), seeded(2))
	s.third = rotate(seeded(2), seeded(3))
	holder.Root = stolenCheckout
	s.fork = rotate(seeded(1), seeded(4))
	return s
}

func TestUpdateAgainstAServer(t *testing.T) {
	s := newStates(t)
	serve := func(body []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) }
	}
	startOfBody := func(w http.ResponseWriter) {
		w.Header().Set("Content-Length", fmt.Sprint(len(s.third)))
		_, _ = w.Write(s.second)
		_ = http.NewResponseController(w).Flush()
	}
	redirect := func(to string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, to, http.StatusFound) }
	}
	for name, tc := range map[string]struct {
		answer http.HandlerFunc
		code   string
		says   string
	}{
		"a newer history":    {serve(s.third), "", ""},
		"a redirect":         {redirect("/third"), "", ""},
		"a rollback":         {serve(s.start), "history-rollback", "record 2"},
		"a fork":             {serve(s.fork), "history-forked", "record 2"},
		"not found":          {http.NotFound, "http-error", "404"},
		"a web page":         {serve([]byte("<!DOCTYPE html><html><body>Sign in</body></html>")), "history-malformed", "web page"},
		"nothing":            {serve(nil), "history-empty", "no records"},
		"half of a record":   {serve(s.third[:len(s.third)-100]), "history-malformed", "history:3"},
		"an endless loop":    {redirect("/history"), "bad-redirect", "more than 10"},
		"a redirect to http": {redirect("http://history.invalid/"), "bad-redirect", "plain http"},
		"a cut-off body":     {func(w http.ResponseWriter, _ *http.Request) { startOfBody(w) }, "fetch-failed", "broke off"},
		"a stalled body": {func(w http.ResponseWriter, r *http.Request) {
			startOfBody(w)
			<-r.Context().Done()
		}, "timeout", "time limit"},
		"too large": {func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", fmt.Sprint(1<<30))
		}, "too-large", "limit"},
	} {
		t.Run(name, func(t *testing.T) {
			mux := http.NewServeMux()
			mux.Handle("/history", tc.answer)
			mux.Handle("/third", serve(s.third))
			server := httptest.NewServer(mux)
			defer server.Close()
			store := pins.Store{Dir: t.TempDir()}
			asItWas := func(context.Context, string) ([]byte, error) { return s.second, nil }
			pin := must(store.Add(t.Context(), "acme", s.pin, server.URL+"/history", asItWas)).Pin

			ctx := t.Context()
			if tc.code == "timeout" {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, 200*time.Millisecond)
				defer cancel()
			}
			refresh, err := store.Update(ctx, "acme", fetch.History)
			if codeOf(err) != tc.code || err != nil && !strings.Contains(err.Error(), tc.says) {
				t.Fatalf("got %q (%v), want %q and %q", codeOf(err), err, tc.code, tc.says)
			}
			wantVersion := 2 // what it had
			if err == nil {
				wantVersion = 3
				if len(refresh.Changes) != 2 || refresh.Changes[0].Kind != trust.KeyRevoked {
					t.Errorf("the changes are %v, want a revocation and a new key", refresh.Changes)
				}
			}
			if got := must(store.History(pin)).Head().Version; got != wantVersion {
				t.Errorf("record %d is kept, want %d", got, wantVersion)
			}
		})
	}
}

func TestBadInputStoresNothing(t *testing.T) {
	s := newStates(t)
	file := filepath.Join(t.TempDir(), "history")
	must(0, os.WriteFile(file, s.second, 0o600))
	for _, tc := range []struct {
		name   string
		digest trust.Digest
		source string
		code   string
	}{
		{s.pin.String(), s.pin, file, "bad-pin-name"},
		{"0123456789abcdef", s.pin, file, "bad-pin-name"},
		{"../acme", s.pin, file, "bad-pin-name"},
		{"pin.txt", s.pin, file, "bad-pin-name"},
		{"two words", s.pin, file, "bad-pin-name"},
		{"acme", trust.Digest{1}, file, "pin-mismatch"},
		{"acme", s.pin, file + ".missing", "not-found"},
		{"acme", s.pin, "-", "bad-source"},
		{"acme", s.pin, "http://history.invalid/", "bad-source"},
		{"acme", s.pin, "ftp://history.invalid/", "bad-source"},
		{"acme", s.pin, "https://user:secret@history.invalid/", "bad-source"},
	} {
		store := pins.Store{Dir: t.TempDir()}
		_, err := store.Add(t.Context(), tc.name, tc.digest, tc.source, fetch.History)
		if codeOf(err) != tc.code || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s from %s: got %q (%v), want %q", tc.name, tc.source, codeOf(err), err, tc.code)
		}
		if entries := must(os.ReadDir(store.Dir)); len(entries) > 0 {
			t.Errorf("%s from %s left %v", tc.name, tc.source, entries)
		}
	}
}

func TestADamagedCopyIsMendedButNeverRolledBack(t *testing.T) {
	s := newStates(t)
	store := pins.Store{Dir: t.TempDir()}
	serving := func(history []byte) pins.Fetcher {
		return func(context.Context, string) ([]byte, error) { return history, nil }
	}
	pin := must(store.Add(t.Context(), "acme", s.pin, "https://history.invalid/", serving(s.second))).Pin
	must(0, os.WriteFile(store.Options(pin).Kept, []byte("damage"), 0o600))

	if _, err := store.Update(t.Context(), "acme", serving(s.start)); codeOf(err) != "history-rollback" {
		t.Errorf("got %v, want a rollback", err)
	}
	must(store.Update(t.Context(), "acme", serving(s.second)))
	if _, err := store.History(pin); err != nil {
		t.Error(err)
	}
	if pin.Warning(pin.RefreshedAt.AddDate(0, 0, 29)) != nil || pin.Warning(pin.RefreshedAt.AddDate(0, 0, 31)) == nil {
		t.Error("a pin is to be called stale after 30 days")
	}
}
