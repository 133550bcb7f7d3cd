package proxy

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func TestADrainingProxyIsNotReadyAndStillServes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		front := newPipeListener()
		admin := newPipeListener()
		upstream := &url.URL{Scheme: "http", Host: "upstream"}
		p := mustNew(t, Config{Upstream: upstream, Verify: verifyHeader, Admin: admin, Drain: time.Minute})
		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan error)
		go func() { stopped <- p.Serve(ctx, front, nil) }()
		expect := func(l *pipeListener, path string, want int) {
			t.Helper()
			client := &http.Client{Transport: &http.Transport{DialContext: l.dial, DisableKeepAlives: true}}
			req, _ := http.NewRequest(http.MethodGet, "http://api.example"+path, nil)
			if got := statusOf(client, req); got != want {
				t.Errorf("%s: got %d, want %d", path, got, want)
			}
		}
		expect(admin, "/readyz", http.StatusOK)
		stop()
		time.Sleep(time.Minute - time.Second)
		expect(admin, "/readyz", http.StatusServiceUnavailable)
		expect(admin, "/healthz", http.StatusOK)
		expect(front, "/", http.StatusUnauthorized)
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
}

func TestAMovedLogStartsAnew(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open file cannot be moved")
	}
	path := filepath.Join(t.TempDir(), "access.jsonl")
	file, err := OpenLogFile(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for _, line := range []string{"first\n", "second\n"} {
		if _, err := io.WriteString(file, line); err != nil {
			t.Fatal(err)
		}
		if got, err := os.ReadFile(path); string(got) != line {
			t.Errorf("got %q, %v", got, err)
		}
		if err := os.Rename(path, path+".1"); err != nil {
			t.Fatal(err)
		}
	}
}
