package proxy

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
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

func TestALogThatNobodyReadsDoesNotHoldEveryRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer reader.Close()
		p := mustNew(t, Config{Upstream: &url.URL{Scheme: "http", Host: "upstream"}, Verify: verifyHeader, AccessLog: writer})
		send := func(path string) {
			p.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil))
		}
		go send("/first")
		synctest.Wait()
		start := time.Now()
		for range 10 {
			send("/dropped")
		}
		if waited, lost := time.Since(start), p.metrics.lostLines.Load(); waited != maxLogWait || lost != 10 {
			t.Errorf("the requests waited %s, and %d lines were counted as lost", waited, lost)
		}

		lines := bufio.NewReader(reader)
		for _, want := range []string{"/first", "/next"} {
			if line, err := lines.ReadString('\n'); !strings.Contains(line, want) {
				t.Errorf("got %q and %v, want %s", line, err, want)
			}
			synctest.Wait()
			go send("/next")
		}
	})
}
