package postgres_test

import (
	"context"
	"net"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
	"github.com/keyturn/keyturn/ledger/postgres"
)

const waitingForStandby = " FROM pg_stat_activity WHERE wait_event = 'SyncRep'"

// interruptCommit runs write, and calls interrupt once its commit waits for a standby.
func interruptCommit(pg *testpg.Server, write func() error, interrupt func()) error {
	pg.Await("SELECT count(*) = 0" + waitingForStandby)
	result := make(chan error, 1)
	go func() { result <- write() }()
	pg.Await("SELECT count(*) > 0" + waitingForStandby)
	interrupt()
	return <-result
}

// cancelCommit runs write, and has the server cancel its wait for a standby.
func cancelCommit(pg *testpg.Server, write func() error) error {
	return interruptCommit(pg, write, func() { pg.SQL(pg.URL(), "SELECT pg_cancel_backend(pid)"+waitingForStandby) })
}

func wantUnknown(t *testing.T, err error) {
	t.Helper()
	e := wantFault(t, err, fault.Network, "outcome-unknown")
	if !strings.Contains(e.Hint, "standby") {
		t.Errorf("the hint does not name the standby: %q", e.Hint)
	}
}

// bothHosts returns url with the standby as a second host.
func bothHosts(url string, primary, standby *testpg.Server) string {
	return strings.Replace(url, primary.Addr(), primary.Addr()+","+standby.Addr(), 1) + "&target_session_attrs=read-write"
}

func TestStandbyAway(t *testing.T) {
	t.Parallel()
	pg := testpg.New(t)
	url := pg.NewDatabase()
	// The server keeps its warnings to itself, and where it can, it speaks another language.
	setDefault(pg, url, "client_min_messages = error", "statement_timeout = 5000")
	pg.SQL(url, `DO $$ BEGIN ALTER DATABASE test1 SET lc_messages = 'C.UTF-8'; EXCEPTION WHEN OTHERS THEN END $$`)
	old, next := testKey(), ledgertest.Key(t, key.Ed25519, "next")
	rotations := map[string]func() error{
		"planned": func() error {
			_, err := ledgertest.Writer(t, open(t, url, "planned"), old).Rotate(t.Context(), next, ledger.RotateOptions{})
			return err
		},
		"emergency": func() error {
			opts := ledger.EmergencyOptions{IncidentID: "7"}
			_, err := ledger.Emergency(t.Context(), open(t, url, "emergency"), old.Public(), next, opts)
			return err
		},
	}
	for name := range rotations {
		ledgertest.Append(t, ledgertest.Writer(t, open(t, url, name), old), 1)
	}
	standby := pg.NewStandby()
	pg.RequireStandby()
	standby.Stop()
	hasty := url + "&timeout=2s"

	t.Run("Timeout", func(t *testing.T) {
		wantUnknown(t, extend(open(t, hasty, "timeout"), "1"))
	})
	t.Run("Context", func(t *testing.T) {
		w := ledgertest.Writer(t, open(t, url+"&timeout=1h", "context"), old)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		wantUnknown(t, interruptCommit(pg, func() error {
			_, err := w.Append(ctx, ledgertest.Events(1)...)
			return err
		}, cancel))
	})
	t.Run("Cancelled", func(t *testing.T) {
		s := open(t, url, "cancelled")
		wantUnknown(t, cancelCommit(pg, func() error { return extend(s, "1") }))
		wantUnknown(t, cancelCommit(pg, func() error { return extend(s, "2") }))
		wantEntries(t, s, "1", "2")
	})
	t.Run("Terminated", func(t *testing.T) {
		s := open(t, hasty, "terminated")
		wantUnknown(t, interruptCommit(pg, func() error { return extend(s, "1") }, func() {
			pg.SQL(pg.URL(), "SELECT pg_terminate_backend(pid)"+waitingForStandby)
		}))
	})
	t.Run("Pooler", func(t *testing.T) {
		s := open(t, pg.NewPooler(url, "scram-sha-256"), "pooler")
		wantUnknown(t, cancelCommit(pg, func() error { return extend(s, "1") }))
	})
	for name, rotate := range rotations {
		t.Run("Rerun/"+name, func(t *testing.T) {
			wantUnknown(t, cancelCommit(pg, rotate))
			wantUnknown(t, cancelCommit(pg, rotate))
		})
	}
	t.Run("Restart", func(t *testing.T) {
		s := open(t, url+"&timeout=1m", "restart")
		wantUnknown(t, interruptCommit(pg, func() error { return extend(s, "1") }, func() {
			pg.Stop()
			pg.Start()
			pg.Await("SELECT count(pg_cancel_backend(pid)) > 0" + waitingForStandby)
		}))
	})

	// With the standby back, the same calls succeed, and what they vouch for outlives the primary.
	standby.Start()
	for name, rotate := range rotations {
		if err := rotate(); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	add(t, open(t, url, "cancelled"), "3")
	r := newRelay(t, pg, url)
	r.onCommit <- func(client, server net.Conn, commit []byte) {
		client.Close()
		_, _ = server.Write(commit)
	}
	add(t, open(t, r.url, "unanswered"), "1")
	pg.Kill()
	standby.Promote()
	url = bothHosts(url, pg, standby)
	wantEntries(t, open(t, url, "cancelled"), "1", "2", "3")
	wantEntries(t, open(t, url, "unanswered"), "1")
	for name := range rotations {
		ledgertest.Append(t, ledgertest.Writer(t, open(t, url, name), next), 1)
	}
}

func TestFailover(t *testing.T) {
	t.Parallel()
	primary := testpg.New(t)
	standby := primary.NewStandby()
	primary.RequireStandby()
	url := bothHosts(primary.URL(), primary, standby)
	c := &crowd{t: t, url: url + "#a"}
	writers := []writerProcess{c.start(), c.start(), c.start(), c.start()}
	defer killAll(writers)
	for range 20 {
		awaitProgress(t, writers)
	}

	standby.Await("SELECT to_regclass('keyturn.entries') IS NOT NULL")
	reader := open(t, standby.URL(), "a")
	if _, err := verify(t, reader); err != nil {
		t.Fatal(err)
	}
	_, refused := postgres.Open(t.Context(), standby.URL()+"&target_session_attrs=primary#a")
	for _, err := range []error{extend(reader, "{}"), refused} {
		if e := wantFault(t, err, fault.Signing, "database-read-only"); !strings.Contains(e.Message, "standby") {
			t.Errorf("%q does not name a standby", e.Message)
		}
	}
	preferring := strings.Replace(url, "read-write", "prefer-standby", 1)
	wantFault(t, extend(open(t, preferring, "a"), "{}"), fault.Signing, "database-read-only")

	primary.Kill()
	_, err := postgres.Open(t.Context(), url+"#a")
	if e := wantFault(t, err, fault.Network, "database-unreachable"); !strings.Contains(e.Hint, "promoted") {
		t.Errorf("the hint is %q", e.Hint)
	}
	standby.Promote()
	for range 20 {
		awaitProgress(t, writers)
	}
	killAll(writers)
	c.wantReceiptsIn(open(t, preferring, "a"))
}

// Asynchronous replication can lose an acknowledged entry. The writer that made it must notice.
func TestAsynchronousFailover(t *testing.T) {
	t.Parallel()
	primary := testpg.New(t)
	before := ledgertest.Append(t, ledgertest.Writer(t, open(t, primary.URL(), "a"), testKey()), 1)
	standby := primary.NewStandby()
	s := open(t, bothHosts(primary.URL(), primary, standby), "a")
	w := ledgertest.Writer(t, s, testKey())
	standby.Stop()
	ledgertest.Append(t, w, 1)
	primary.Kill()
	standby.Start()
	standby.Promote()

	_, err := w.Append(t.Context(), ledgertest.Events(1)...)
	wantFault(t, err, fault.Signing, "chain-replaced")
	result, err := verify(t, s)
	if err != nil || result.LastDigest != before[0].Digest {
		t.Errorf("the shorter chain gave %+v, %v", result, err)
	}
}

// A warning that has nothing to do with standbys does not fail an append.
func testWarningAtCommit(t *testing.T, pg *testpg.Server, url string) {
	s := open(t, url, "a")
	add(t, s, "1")
	pg.SQL(url, `
		CREATE FUNCTION public.warn() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE WARNING ''hm''; RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER warn AFTER INSERT ON keyturn.entries INITIALLY DEFERRED
			FOR EACH ROW EXECUTE FUNCTION public.warn()`)
	add(t, s, "2")
	wantEntries(t, s, "1", "2")
}
