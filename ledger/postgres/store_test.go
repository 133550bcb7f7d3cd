package postgres_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
	"github.com/keyturn/keyturn/ledger/postgres"
)

func testContract(t *testing.T, _ *testpg.Server, url string) {
	ledgertest.Store(t, func(name string) ledger.Store { return open(t, url, name) })
}

func testExactBytes(t *testing.T, _ *testpg.Server, url string) {
	want := append([]string{
		`{"z":1.0,"a":1E2,"m":-0,"big":123456789012345678901234567890}`,
		`{"nul":"\u0000","lone":"\ud800","slash":"\/\\x00","é":"\u00e9"}`,
		"{ \"a\" :\t1, \"a\": NaN }",
		"{\"raw\":\"\x00\xff\"}",
		`"` + strings.Repeat("x", 2<<20-2) + `"`,
	}, filler(3000, 1000)...)
	s := open(t, url, "exact")
	add(t, s, want...)
	wantEntries(t, s, want...)
}

func testChains(t *testing.T, _ *testpg.Server, url string) {
	names := []string{"Z", "a", "a b+c&d=e#f@g/h%", "it's; --", "節"}
	for _, name := range slices.Backward(names) {
		add(t, open(t, url, name), strconv.Quote(name), "{}")
	}
	if got, err := postgres.Chains(t.Context(), url); err != nil || !slices.Equal(got, names) {
		t.Fatalf("Chains = %q, %v", got, err)
	}
	for _, name := range names {
		wantEntries(t, open(t, url, name), strconv.Quote(name), "{}")
	}
	wantFault(t, scanError(open(t, url, "A")), fault.Malformed, "not-found")

	s, err := postgres.Open(t.Context(), url+"#%E7%AF%80")
	if err != nil {
		t.Fatal(err)
	}
	wantEntries(t, s, `"節"`, "{}")
	s.Close()
	wantFault(t, extend(s, "{}"), fault.Usage, "closed")
}

func testNothingIsCreated(t *testing.T, pg *testpg.Server, url string) {
	s := open(t, url, "a")
	wantFault(t, scanError(s), fault.Malformed, "not-found")
	if names, err := postgres.Chains(t.Context(), url); err != nil || len(names) != 0 {
		t.Errorf("Chains = %q, %v", names, err)
	}
	add(t, s)
	wantFault(t, extend(s, "{}", "two\nlines"), fault.Malformed, "bad-entry")
	if n := pg.SQL(url, "SELECT count(*) FROM pg_namespace WHERE nspname = 'keyturn'"); n != "0" {
		t.Error("the schema was created")
	}
}

func testFailedBatch(t *testing.T, pg *testpg.Server, url string) {
	s := open(t, url, "a")
	add(t, s, "1")
	wantFault(t, extend(s, append(filler(3, 1<<20), strings.Repeat("x", 2<<20+1))...), fault.Malformed, "bad-entry")
	err := s.Extend(t.Context(), func([]byte) ([][]byte, error) {
		pg.SQL(url, "INSERT INTO keyturn.entries VALUES ('a', 2, 'without the lock')")
		return [][]byte{[]byte("2"), []byte("3")}, nil
	})
	wantFault(t, err, fault.Signing, "chain-conflict")

	// The error that a full disk gives, as late as it can come.
	pg.SQL(url, `
		CREATE FUNCTION public.full_disk() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
		CREATE CONSTRAINT TRIGGER full_disk AFTER INSERT ON keyturn.entries INITIALLY DEFERRED
			FOR EACH ROW EXECUTE FUNCTION public.full_disk()`)
	wantFault(t, extend(s, "3"), fault.Signing, "database-full")
	pg.SQL(url, "DROP TRIGGER full_disk ON keyturn.entries")
	add(t, s, "3")
	wantEntries(t, s, "1", "without the lock", "3")

	pg.SQL(url, "INSERT INTO keyturn.entries VALUES ('a', 4, repeat('x', 3000000)::bytea)")
	wantFault(t, scanError(s), fault.Malformed, "too-large")
	wantFault(t, extend(s, "5"), fault.Malformed, "too-large")
}

// The writers of three chains also race to create the schema.
func testSeveralWriters(t *testing.T, pg *testpg.Server, url string) {
	setDefault(pg, url, "default_transaction_isolation = 'serializable'")
	raceWriters(t, url)
}

func raceWriters(t *testing.T, url string) {
	const chains, writers, each = 3, 3, 15
	var wg sync.WaitGroup
	start := make(chan struct{})
	for i := range chains * writers {
		s := open(t, url, strconv.Itoa(i%chains))
		wg.Go(func() {
			<-start
			for range each {
				err := s.Extend(t.Context(), func(last []byte) ([][]byte, error) {
					return [][]byte{append(last, 'x')}, nil
				})
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	close(start)
	wg.Wait()
	var want []string
	for n := range writers * each {
		want = append(want, strings.Repeat("x", n+1))
	}
	for i := range chains {
		wantEntries(t, open(t, url, strconv.Itoa(i)), want...)
	}
}

func setDefault(pg *testpg.Server, url string, settings ...string) {
	script, database := "", pg.SQL(url, "SELECT current_database()")
	for _, setting := range settings {
		script += fmt.Sprintf("ALTER DATABASE %s SET %s;", database, setting)
	}
	pg.SQL(url, script)
}

func testRoles(t *testing.T, pg *testpg.Server, url string) {
	pg.SQL(url, `
		CREATE ROLE owner LOGIN PASSWORD 'secret';
		CREATE ROLE appender LOGIN PASSWORD 'secret';
		CREATE ROLE auditor LOGIN PASSWORD 'secret'`)
	as := func(role string) string { return url + "&password=secret&user=" + role }
	owner, appender, auditor := open(t, as("owner"), "a"), open(t, as("appender"), "a"), open(t, as("auditor"), "a")

	wantFault(t, extend(owner, "1"), fault.Usage, "database-permission")
	pg.SQL(url, "CREATE SCHEMA keyturn AUTHORIZATION owner")
	add(t, owner, "1")
	wantFault(t, scanError(auditor), fault.Usage, "database-permission")

	pg.SQL(url, `
		GRANT USAGE ON SCHEMA keyturn TO appender, auditor;
		GRANT SELECT ON ALL TABLES IN SCHEMA keyturn TO appender, auditor;
		GRANT INSERT ON keyturn.entries TO appender`)
	add(t, appender, "2")
	add(t, open(t, as("appender"), "b"), "1")
	wantFault(t, extend(auditor, "3"), fault.Usage, "database-permission")
	wantEntries(t, auditor, "1", "2")
	if names, err := postgres.Chains(t.Context(), as("auditor")); err != nil || len(names) != 2 {
		t.Errorf("Chains = %q, %v", names, err)
	}

	// A policy that hides the tail must not pass for a shorter chain.
	pg.SQL(url, `
		ALTER TABLE keyturn.entries ENABLE ROW LEVEL SECURITY;
		CREATE POLICY only_first ON keyturn.entries USING (position = 1)`)
	wantFault(t, scanError(auditor), fault.Usage, "database-permission")
}

func testOtherSchemas(t *testing.T, pg *testpg.Server, url string) {
	s := open(t, url, "a")
	add(t, s, "1")
	for _, c := range []struct{ change, code, words string }{
		{"INSERT INTO keyturn.schema_version VALUES (7)", "newer-format", "version 7"},
		{"DELETE FROM keyturn.schema_version", "bad-schema", "no version"},
		{"DROP TABLE keyturn.schema_version", "bad-schema", "schema_version"},
	} {
		pg.SQL(url, c.change)
		_, err := postgres.Chains(t.Context(), url)
		for _, err := range []error{err, scanError(s), extend(s, "2")} {
			if e := wantFault(t, err, fault.Malformed, c.code); !strings.Contains(e.Message, c.words) {
				t.Errorf("%q does not say %q", e.Message, c.words)
			}
		}
	}
	if n := pg.SQL(url, "SELECT count(*) FROM keyturn.entries"); n != "1" {
		t.Errorf("the table has %s rows, want 1", n)
	}
}

func testServerDefaults(t *testing.T, pg *testpg.Server, url string) {
	add(t, open(t, url, "first"), "1")
	pg.SQL(url, "ALTER TABLE keyturn.entries ADD commit_mode text DEFAULT current_setting('synchronous_commit')")
	for mode, want := range map[string]string{"off": "on", "local": "on", "remote_apply": "remote_apply"} {
		setDefault(pg, url, "synchronous_commit = "+mode)
		add(t, open(t, url, mode), "1")
		if got := pg.SQL(url, "SELECT commit_mode FROM keyturn.entries WHERE chain = '"+mode+"'"); got != want {
			t.Errorf("with the default %s, synchronous_commit was %s, want %s", mode, got, want)
		}
	}
}

func testScan(t *testing.T, pg *testpg.Server, url string) {
	entries := filler(200, 100_000) // more than the sockets can buffer
	writer := open(t, url, "a")
	add(t, writer, entries...)
	setDefault(pg, url, "statement_timeout = 500")

	// Slower than either limit, and blind to what is added meanwhile.
	s, n := open(t, url+"&timeout=1s", "a"), 0
	err := s.Scan(t.Context(), func(ledger.Record) error {
		if n++; n == 1 {
			add(t, writer, "later")
			time.Sleep(1100 * time.Millisecond)
		}
		return nil
	})
	if err != nil || n != len(entries) {
		t.Fatalf("a slow scan read %d entries: %v", n, err)
	}

	enough := errors.New("enough")
	if err := writer.Scan(t.Context(), func(ledger.Record) error { return enough }); !errors.Is(err, enough) {
		t.Errorf("got %v, want the callback's error", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if err := writer.Scan(ctx, func(ledger.Record) error { cancel(); return nil }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want a cancellation", err)
	}
	wantEntries(t, writer, append(entries, "later")...)
}

func testBusy(t *testing.T, _ *testpg.Server, url string) {
	holder, waiter := open(t, url, "a"), open(t, url+"&timeout=1s", "a")
	add(t, holder, "1")
	err := holder.Extend(t.Context(), func([]byte) ([][]byte, error) {
		wantFault(t, extend(waiter, "lost"), fault.Signing, "chain-busy")
		add(t, open(t, url, "b"), "1")
		wantEntries(t, holder, "1")
		return [][]byte{[]byte("2")}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	add(t, waiter, "3")
	wantEntries(t, waiter, "1", "2", "3")
}

func testRefusals(t *testing.T, _ *testpg.Server, url string) {
	for more, code := range map[string]string{
		"&password=hunter2": "database-login",
		"&dbname=absent":    "no-database",
		"&chian=b":          "bad-url",
	} {
		_, err := postgres.Open(t.Context(), url+more+"&chain=a")
		wantNoPassword(t, wantFault(t, err, fault.Usage, code))
	}
}
