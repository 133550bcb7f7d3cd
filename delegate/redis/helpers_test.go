package redis_test

import (
	"crypto/rand"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/delegate/redis"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testredis"
)

const login = ":" + testredis.Password + "@"

var (
	evicting   = []string{"--maxmemory", "50mb", "--maxmemory-policy", "allkeys-lru"}
	hideConfig = []string{"--rename-command", "CONFIG", ""}
	hideInfo   = []string{"--rename-command", "INFO", ""}
)

func open(t testing.TB, url string) *redis.Memory {
	t.Helper()
	m, err := redis.Open(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = m.Close() })
	return m
}

// refused checks that Open fails with the given code, and returns the hint.
func refused(t *testing.T, url, code string) string {
	t.Helper()
	m, err := redis.Open(t.Context(), url)
	if err == nil {
		_ = m.Close()
	}
	return wantCode(t, err, code)
}

// wantCode checks that a failure has the given code, a hint and no password. It returns the hint.
func wantCode(t *testing.T, err error, code string) string {
	t.Helper()
	e, ok := errors.AsType[*fault.Error](err)
	if !ok || e.Code != code {
		t.Fatalf("got %v, want %s", err, code)
	}
	if e.Hint == "" || strings.Contains(err.Error()+e.Hint, testredis.Password) {
		t.Errorf("the message is %q, and the hint is %q", err, e.Hint)
	}
	return e.Hint
}

func wantHint(t *testing.T, hint, part string) {
	t.Helper()
	if !strings.Contains(hint, part) {
		t.Errorf("the hint %q lacks %q", hint, part)
	}
}

func newID() (id [32]byte) {
	rand.Read(id[:])
	return id
}

func remember(t testing.TB, m *redis.Memory, id [32]byte) (bool, error) {
	now := time.Now()
	return m.Remember(t.Context(), id, now.Add(time.Minute), now)
}

// acceptsOnce checks that a new request is accepted, and that its replay is not.
func acceptsOnce(t *testing.T, m *redis.Memory) {
	t.Helper()
	id := newID()
	for _, want := range []bool{true, false} {
		if fresh, err := remember(t, m, id); err != nil || fresh != want {
			t.Fatalf("got %v and %v, want %v", fresh, err, want)
		}
	}
}

// refusesRequests checks that both a request and the readiness check fail with the given code.
func refusesRequests(t *testing.T, m *redis.Memory, code string) {
	t.Helper()
	fresh, err := remember(t, m, newID())
	if fresh {
		t.Error("a request was accepted")
	}
	wantCode(t, err, code)
	wantCode(t, m.Ready(t.Context()), code)
}

func awaitReady(t *testing.T, m *redis.Memory) {
	t.Helper()
	testredis.Await(t, "the memory is ready", func() bool { return m.Ready(t.Context()) == nil })
}

// A relay stands between a client and Redis, as a load balancer or a faulty network does.
type relay struct {
	address    string
	target     atomic.Pointer[testredis.Server] // where new connections go
	loseAnswer atomic.Bool                      // cut the connection in place of the next answer
	silent     atomic.Bool                      // drop every answer
}

func startRelay(t *testing.T, target *testredis.Server) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	r := &relay{address: listener.Addr().String()}
	r.target.Store(target)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(client)
		}
	}()
	return r
}

func (r *relay) url() string { return "redis://" + login + r.address }

func (r *relay) serve(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", r.target.Load().Address)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(server, client)
		server.Close()
	}()
	buffer := make([]byte, 64<<10)
	for {
		n, err := server.Read(buffer)
		if err != nil {
			return
		}
		isPong := strings.HasPrefix(string(buffer[:n]), "+PONG")
		if !isPong && r.loseAnswer.CompareAndSwap(true, false) {
			return
		}
		if !r.silent.Load() {
			_, _ = client.Write(buffer[:n])
		}
	}
}
