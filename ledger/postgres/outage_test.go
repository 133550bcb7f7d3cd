package postgres_test

import (
	"bytes"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

// A relay stands between a store and the server, as a network that can fail.
type relay struct {
	url    string
	silent atomic.Bool
	// onCommit takes the next COMMIT in the server's stead. Then the connection ends.
	onCommit chan func(client, server net.Conn, commit []byte)
}

func newRelay(t *testing.T, pg *testpg.Server, url string) *relay {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	r := &relay{
		url:      strings.Replace(url, pg.Addr(), l.Addr().String(), 1),
		onCommit: make(chan func(_, _ net.Conn, _ []byte), 1),
	}
	go func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			go r.serve(client, pg.Addr())
		}
	}()
	return r
}

func (r *relay) serve(client net.Conn, addr string) {
	defer client.Close()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(client, server)
		client.Close()
	}()
	buf := make([]byte, 64<<10)
	for {
		n, err := client.Read(buf)
		if err != nil {
			return
		}
		if len(r.onCommit) > 0 && bytes.HasSuffix(buf[:n], []byte("COMMIT\x00")) {
			(<-r.onCommit)(client, server, buf[:n])
			return
		}
		if !r.silent.Load() {
			_, _ = server.Write(buf[:n])
		}
	}
}

func testSilence(t *testing.T, pg *testpg.Server, url string) {
	add(t, open(t, url, "a"), "1")
	r := newRelay(t, pg, url+"&timeout=500ms")
	reader, writer := open(t, r.url, "a"), open(t, r.url, "a")
	err := writer.Extend(t.Context(), func([]byte) ([][]byte, error) {
		r.silent.Store(true)
		return [][]byte{[]byte("lost")}, nil
	})
	wantFault(t, err, fault.Network, "database-timeout")
	wantFault(t, scanError(reader), fault.Network, "database-timeout")
	r.silent.Store(false)
	wantEntries(t, reader, "1")
}

func testBrokenCommit(t *testing.T, pg *testpg.Server, url string) {
	r := newRelay(t, pg, url)
	s, direct := open(t, r.url, "a"), open(t, url, "a")
	drop := func(_, _ net.Conn, _ []byte) {}
	deliverLate := func(client, server net.Conn, commit []byte) {
		client.Close()
		time.Sleep(200 * time.Millisecond)
		_, _ = server.Write(commit)
	}

	r.onCommit <- drop
	wantFault(t, extend(s, "lost with the schema"), fault.Network, "commit-lost")

	r.onCommit <- deliverLate
	add(t, s, "1", "2")

	// Another writer gets in before the store can look.
	r.onCommit <- func(_, server net.Conn, _ []byte) {
		r.silent.Store(true)
		server.Close()
		if err := extend(direct, "3"); err != nil {
			t.Error(err)
		}
		r.silent.Store(false)
	}
	wantFault(t, extend(open(t, r.url+"&connect_timeout=1", "a"), "its place is taken"), fault.Network, "commit-lost")

	// The server crashes just after the commit, and comes back.
	committed := make(chan struct{})
	r.onCommit <- func(client, server net.Conn, commit []byte) {
		r.silent.Store(true)
		deliverLate(client, server, commit)
		close(committed)
	}
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := extend(s, "4"); err != nil {
			t.Error(err)
		}
	})
	<-committed
	add(t, direct, "5")
	pg.Stop()
	r.silent.Store(false)
	pg.Start()
	wg.Wait()

	r.onCommit <- func(client, server net.Conn, commit []byte) {
		r.silent.Store(true)
		deliverLate(client, server, commit)
	}
	wantFault(t, extend(open(t, r.url+"&timeout=700ms", "a"), "6"), fault.Network, "outcome-unknown")
	wantEntries(t, direct, "1", "2", "3", "4", "5", "6")
}

func testRestart(t *testing.T, pg *testpg.Server, url string) {
	s, untouched := open(t, url, "a"), open(t, url, "b")
	entries := filler(200, 100_000) // more than the sockets can buffer
	add(t, s, entries...)

	var stopped sync.WaitGroup
	var once sync.Once
	err := s.Scan(t.Context(), func(ledger.Record) error {
		once.Do(func() {
			stopped.Go(pg.Stop)
			time.Sleep(200 * time.Millisecond)
		})
		return nil
	})
	stopped.Wait()
	wantFault(t, err, fault.Network, "database-unreachable")
	wantFault(t, extend(s, "lost"), fault.Network, "database-unreachable")
	_, err = postgres.Open(t.Context(), url+"&password=hunter2&chain=a")
	wantNoPassword(t, wantFault(t, err, fault.Network, "database-unreachable"))

	pg.Start()
	add(t, untouched, "1")
	add(t, s, "after")
	wantEntries(t, s, append(entries, "after")...)
}
