// Package ledgertest holds the tests that every [ledger.Store] must pass, and the
// helpers that they share with each store's own tests.
package ledgertest

import (
	"context"
	"crypto/sha512"
	"errors"
	"fmt"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

// Store tests a store, alone and under a [ledger.Writer]. Each call of open gives
// a new handle, which the test closes. Handles with one name are one chain, and a
// new name, made of lower-case letters, digits and hyphens, is an empty chain.
func Store(t *testing.T, open func(name string) ledger.Store) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, handles)
	}{
		{"keeps-bytes", keepsBytes},
		{"refused-build", refusedBuild},
		{"excludes-writers", excludesWriters},
		{"scan-during-build", scanDuringBuild},
		{"scan-stops", scanStops},
		{"many-writers", manyWriters},
		{"shared-writes", sharedWrites},
		{"failing-half", failingHalf},
		{"rotate-under-load", rotateUnderLoad},
		{"rival-rotations", rivalRotations},
		{"emergency", emergency},
	} {
		t.Run(test.name, func(t *testing.T) {
			test.run(t, func() ledger.Store {
				store := open(test.name)
				t.Cleanup(func() {
					if err := store.Close(); err != nil {
						t.Errorf("Close: %v", err)
					}
				})
				return store
			})
		})
	}
}

// handles gives a new handle on a test's own chain.
type handles func() ledger.Store

// Key returns the same key for the same name, in any process.
func Key(t testing.TB, alg key.Algorithm, name string) *key.PrivateKey {
	t.Helper()
	sum := sha512.Sum512([]byte(name))
	seed := sum[:32]
	if alg == key.Hybrid {
		seed = sum[:]
	}
	k, err := key.NewPrivateKey(alg, seed)
	if err != nil {
		t.Fatal(err)
	}
	return k
}

// Writer returns a writer with the default options.
func Writer(t testing.TB, store ledger.Store, signer key.Signer) *ledger.Writer {
	t.Helper()
	w, err := ledger.NewWriter(store, signer, ledger.WriterOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return w
}

// Events returns n ordinary events.
func Events(n int) []ledger.Event {
	events := make([]ledger.Event, n)
	for i := range events {
		events[i] = ledger.Event{Type: "order.paid", Actor: "svc/orders", Payload: fmt.Appendf(nil, `{"order": %d, "note": "café"}`, i)}
	}
	return events
}

// Append adds n events, or ends the test.
func Append(t testing.TB, w *ledger.Writer, n int) []ledger.Receipt {
	t.Helper()
	receipts, err := w.Append(t.Context(), Events(n)...)
	if err != nil || len(receipts) != n {
		t.Fatalf("Append of %d gave %d receipts, %v", n, len(receipts), err)
	}
	return receipts
}

// Lines returns a chain's records, and none for a chain that does not exist.
func Lines(t testing.TB, src ledger.Source) []string {
	t.Helper()
	var lines []string
	err := src.Scan(t.Context(), func(r ledger.Record) error {
		lines = append(lines, string(r.JSON))
		return nil
	})
	if err != nil && Code(err) != "not-found" {
		t.Fatalf("Scan: %v", err)
	}
	return lines
}

// Entries returns a chain's entries.
func Entries(t testing.TB, src ledger.Source) []*ledger.Entry {
	t.Helper()
	var entries []*ledger.Entry
	for _, line := range Lines(t, src) {
		e, err := ledger.ParseEntry([]byte(line))
		if err != nil {
			t.Fatal(err)
		}
		entries = append(entries, e)
	}
	return entries
}

// Intact requires that a chain verifies without a warning under the signers' keys,
// the first being the genesis key, and that it holds each receipt's entry. It
// returns the entries.
func Intact(t testing.TB, src ledger.Source, receipts []ledger.Receipt, pins ...key.Signer) []*ledger.Entry {
	t.Helper()
	var keys []ledger.Key
	for _, pin := range pins {
		keys = append(keys, ledger.Key{Public: pin.Public()})
	}
	if result, err := ledger.Verify(t.Context(), src, keys, ledger.VerifyOptions{}); err != nil || len(result.Warnings) > 0 {
		t.Fatalf("Verify: %v, with the warnings %v", err, result.Warnings)
	}
	entries := Entries(t, src)
	for _, r := range receipts {
		if r.Sequence < 1 || r.Sequence > int64(len(entries)) {
			t.Fatalf("entry %d was acknowledged, and the chain has %d", r.Sequence, len(entries))
		}
		e := entries[r.Sequence-1]
		if digest, err := e.Digest(); err != nil || digest != r.Digest || e.EventID != r.EventID {
			t.Fatalf("entry %d is not the one that was acknowledged", r.Sequence)
		}
	}
	return entries
}

// Code returns the code of err, or "" if it has none.
func Code(err error) string {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return e.Code
	}
	return ""
}

// A Signer stands for a key outside the process. Before runs ahead of each
// signature, and its error becomes that of Sign.
type Signer struct {
	key.Signer
	Before func(ctx context.Context) error
}

// Sign implements [key.Signer].
func (s Signer) Sign(ctx context.Context, message []byte) ([]byte, error) {
	if err := s.Before(ctx); err != nil {
		return nil, err
	}
	return s.Signer.Sign(ctx, message)
}
