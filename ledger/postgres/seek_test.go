package postgres_test

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

func testSeek(t *testing.T, _ *testpg.Server, url string) {
	s := open(t, url, "a")
	var got []string
	keep := func(r ledger.Record) error {
		got = append(got, string(r.JSON))
		return nil
	}
	wantFault(t, s.ScanBackward(t.Context(), nil), fault.Malformed, "not-found")
	add(t, s, "1", "2", "3", "4")
	add(t, open(t, url, "b"), "other", "other", "other", "other", "other")

	must(s.ScanFrom(t.Context(), ledger.Place{Position: 2}, 2, keep))
	must(s.ScanFrom(t.Context(), ledger.Place{Position: 3}, 0, keep))
	must(s.ScanBackward(t.Context(), func(r ledger.Record) bool { return keep(r) == nil && r.Position > 2 }))
	if want := []string{"2", "3", "3", "4", "4", "3", "2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for _, position := range []int64{0, 5} {
		err := s.ScanFrom(t.Context(), ledger.Place{Position: position}, 0, keep)
		if !errors.Is(err, ledger.ErrCannotSeek) {
			t.Errorf("position %d: %v", position, err)
		}
	}
}

// Heads, proofs and a state file need only the right to read.
func testLongChain(t *testing.T, pg *testpg.Server, url string) {
	signer := ledgertest.Key(t, key.Ed25519, "a")
	writer := ledgertest.Writer(t, open(t, url, "a"), signer)
	ledgertest.Append(t, writer, 1100)
	pg.SQL(url, `
		CREATE ROLE prover LOGIN PASSWORD 'secret';
		GRANT USAGE ON SCHEMA keyturn TO prover;
		GRANT SELECT ON ALL TABLES IN SCHEMA keyturn TO prover`)
	reader := open(t, url+"&password=secret&user=prover", "a")
	keys := []ledger.Key{{Public: signer.Public()}}
	index := ledger.Index{Dir: t.TempDir()}
	state := ledger.VerifyOptions{StateFile: filepath.Join(t.TempDir(), "state.json")}

	headOpts := ledger.HeadOptions{Keys: keys, Index: index}

	var head *ledger.Head
	for _, earlier := range []int64{0, 1105} {
		ledgertest.Append(t, writer, 5)
		verified, err := ledger.Verify(t.Context(), reader, keys, state)
		must(err)
		var signed ledger.Result
		head, signed, err = ledger.VerifyAndSignHead(t.Context(), reader, signer, headOpts)
		must(err)
		if verified.Earlier != earlier || signed.Earlier != earlier {
			t.Fatalf("%d and %d entries were not read again, want %d", verified.Earlier, signed.Earlier, earlier)
		}
	}
	_, err := ledger.Verify(t.Context(), reader, keys, ledger.VerifyOptions{Head: head})
	must(err)

	// Only a proof that goes through the index gets past this entry.
	pg.SQL(url, `UPDATE keyturn.entries SET entry = 'damaged' WHERE position = 9`)
	_, err = index.ProveInclusion(t.Context(), reader, head, 600)
	must(err)

	pg.SQL(url, `DELETE FROM keyturn.entries WHERE position > 8`)
	_, err = ledger.Verify(t.Context(), reader, keys, state)
	wantFault(t, err, fault.Verification, "chain-truncated")
	_, err = index.ProveInclusion(t.Context(), reader, head, 600)
	wantFault(t, err, fault.Verification, "chain-too-short")
}
