package postgres_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

func TestMain(m *testing.M) {
	if url := os.Getenv(writerVariable); url != "" {
		fmt.Fprintln(os.Stderr, appendForever(url))
		os.Exit(1)
	}
	// The driver reads the PG variables, and files in the home folder.
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "PG") {
			must(os.Unsetenv(name))
		}
	}
	home, err := os.MkdirTemp("", "home")
	must(errors.Join(err, os.Setenv("HOME", home), os.Setenv("APPDATA", home)))
	defer os.RemoveAll(home)
	m.Run()
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

type serverTest struct {
	name string
	run  func(t *testing.T, pg *testpg.Server, url string)
}

// TestServer runs every test that needs a server, since making one is slow.
// Each has a database of its own.
func TestServer(t *testing.T) {
	pg := testpg.New(t)
	t.Run("Up", func(t *testing.T) {
		for _, test := range []serverTest{
			{"Contract", testContract},
			{"ExactBytes", testExactBytes},
			{"Chains", testChains},
			{"NothingIsCreated", testNothingIsCreated},
			{"FailedBatch", testFailedBatch},
			{"SeveralWriters", testSeveralWriters},
			{"Roles", testRoles},
			{"OtherSchemas", testOtherSchemas},
			{"ServerDefaults", testServerDefaults},
			{"Scan", testScan},
			{"Seek", testSeek},
			{"LongChain", testLongChain},
			{"Busy", testBusy},
			{"Refusals", testRefusals},
			{"Silence", testSilence},
			{"Pooler", testPooler},
			{"PoolerRefusals", testPoolerRefusals},
			{"WarningAtCommit", testWarningAtCommit},
		} {
			t.Run(test.name, func(t *testing.T) {
				t.Parallel()
				test.run(t, pg, pg.NewDatabase())
			})
		}
	})
	for _, test := range []serverTest{
		{"Parameters", testParameters},
		{"Environment", testEnvironment},
		{"TLS", testTLS},
		{"BrokenCommit", testBrokenCommit},
		{"Restart", testRestart},
		{"KilledWriters", testKilledWriters},
	} {
		pg.Start()
		t.Run(test.name, func(t *testing.T) { test.run(t, pg, pg.NewDatabase()) })
	}
}

func open(t testing.TB, url, chain string) *postgres.Store {
	t.Helper()
	s, err := postgres.Open(t.Context(), postgres.WithChain(url, chain))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func extend(s ledger.Store, entries ...string) error {
	return s.Extend(context.Background(), func([]byte) (lines [][]byte, _ error) {
		for _, e := range entries {
			lines = append(lines, []byte(e))
		}
		return lines, nil
	})
}

func add(t testing.TB, s ledger.Store, entries ...string) {
	t.Helper()
	if err := extend(s, entries...); err != nil {
		t.Fatal(err)
	}
}

func scan(s ledger.Source) (entries []string, err error) {
	err = s.Scan(context.Background(), func(r ledger.Record) error {
		entries = append(entries, string(r.JSON))
		return nil
	})
	return entries, err
}

func scanError(s ledger.Source) error {
	_, err := scan(s)
	return err
}

func wantEntries(t *testing.T, s ledger.Source, want ...string) {
	t.Helper()
	if got, err := scan(s); err != nil || !slices.Equal(got, want) {
		t.Fatalf("the chain holds %.80q (%v), want %.80q", got, err, want)
	}
}

func wantFault(t *testing.T, err error, kind fault.Kind, code string) fault.Error {
	t.Helper()
	e, ok := errors.AsType[*fault.Error](err)
	if !ok || e.Kind != kind || e.Code != code {
		t.Fatalf("got %#v, want kind %d and code %s", err, kind, code)
	}
	return *e
}

// filler returns n different entries of about size bytes.
func filler(n, size int) []string {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"n":%d,"pad":"%s"}`, i, strings.Repeat("x", size))
	}
	return entries
}
