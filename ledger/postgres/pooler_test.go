package postgres_test

import (
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
	"github.com/keyturn/keyturn/ledger/postgres"
)

func testPooler(t *testing.T, pg *testpg.Server, url string) {
	url = pg.NewPooler(url, "scram-sha-256") + "&keepalives=1&tcp_user_timeout=9000&target_session_attrs=read-write"
	raceWriters(t, url) // there are more of them than the pool has connections
	testContract(t, pg, url)
	testExactBytes(t, pg, url)

	s := open(t, url, "signed")
	w := ledgertest.Writer(t, s, testKey())
	ledgertest.Append(t, w, 3)
	if _, err := w.Rotate(t.Context(), ledgertest.Key(t, key.Ed25519, "next"), ledger.RotateOptions{}); err != nil {
		t.Fatal(err)
	}
	ledgertest.Append(t, w, 1)
	result, err := verify(t, s)
	if err != nil || result.Entries != 6 {
		t.Errorf("verified %d entries: %v", result.Entries, err)
	}
}

func testPoolerRefusals(t *testing.T, pg *testpg.Server, url string) {
	for _, authType := range []string{"scram-sha-256", "md5", "plain"} {
		pooled := pg.NewPooler(url, authType)
		for more, code := range map[string]string{
			"&password=hunter2": "database-login",
			"&user=nobody":      "database-login",
			"&dbname=absent":    "no-database",
			"&chian=b":          "bad-url",
		} {
			t.Run(authType+more, func(t *testing.T) {
				_, err := postgres.Open(t.Context(), pooled+more+"&chain=a")
				wantNoPassword(t, wantFault(t, err, fault.Usage, code))
			})
		}
	}
}

// BenchmarkExtend measures bulk appends of entries that are already signed.
func BenchmarkExtend(b *testing.B) {
	pg := testpg.New(b)
	entries := filler(4096, 700)
	run := func(b *testing.B, url string) {
		s := open(b, url, "a")
		for b.Loop() {
			add(b, s, entries...)
		}
		b.ReportMetric(float64(b.N*len(entries))/b.Elapsed().Seconds(), "entries/s")
	}
	b.Run("Direct", func(b *testing.B) { run(b, pg.NewDatabase()) })
	b.Run("Pooler", func(b *testing.B) { run(b, pg.NewPooler(pg.NewDatabase(), "scram-sha-256")) })
}
