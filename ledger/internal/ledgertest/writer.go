package ledgertest

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

// A load is goroutines that append at once, and what was acknowledged to them.
type load struct {
	sync.WaitGroup
	mu       sync.Mutex
	receipts []ledger.Receipt
}

// run appends n events at a time, for as long as more says.
func (l *load) run(t *testing.T, w *ledger.Writer, n int, more func(done int) bool) {
	l.Go(func() {
		for done := 0; more(done); done++ {
			receipts, err := w.Append(t.Context(), Events(n)...)
			if err != nil {
				t.Errorf("Append: %v", err)
				return
			}
			if receipts[n-1].Sequence != receipts[0].Sequence+int64(n-1) {
				t.Errorf("the entries of one call are not side by side: %v", receipts)
			}
			l.mu.Lock()
			l.receipts = append(l.receipts, receipts...)
			l.mu.Unlock()
		}
	})
}

func times(n int) func(int) bool { return func(done int) bool { return done < n } }

func manyWriters(t *testing.T, open handles) {
	a := Key(t, key.Ed25519, "a")
	var l load
	for range 4 {
		w := Writer(t, open(), a)
		l.run(t, w, 1, times(15))
		l.run(t, w, 3, times(15))
	}
	for reader := open(); !t.Failed(); time.Sleep(time.Millisecond) {
		if len(Entries(t, reader)) == 4*4*15 {
			break
		}
	}
	l.Wait()
	Intact(t, open(), l.receipts, a)
}

// A slowStore counts its writes, and makes each take a while.
type slowStore struct {
	ledger.Store
	writes atomic.Int64
}

func (s *slowStore) Extend(ctx context.Context, build func([]byte) ([][]byte, error)) error {
	s.writes.Add(1)
	time.Sleep(20 * time.Millisecond)
	return s.Store.Extend(ctx, build)
}

func sharedWrites(t *testing.T, open handles) {
	const calls = 64
	a, store := Key(t, key.Ed25519, "a"), &slowStore{Store: open()}
	w := Writer(t, store, a)
	var l load
	for range calls {
		l.run(t, w, 1, times(1))
	}
	l.Wait()
	if got := len(Intact(t, store, l.receipts, a)); got != calls || store.writes.Load() > calls/2 {
		t.Fatalf("%d calls made %d entries in %d writes", calls, got, store.writes.Load())
	}
}

func failingHalf(t *testing.T, open handles) {
	pair := Key(t, key.Hybrid, "a")
	ed, ml := key.SignerHalves(pair)
	var calls atomic.Int64
	flaky, err := key.PairSigner(ed, Signer{ml, func(context.Context) error {
		if calls.Add(1) == 5 {
			return errRefused
		}
		return nil
	}})
	if err != nil {
		t.Fatal(err)
	}
	w := Writer(t, open(), flaky)
	receipts := Append(t, w, 2)
	before := Lines(t, open())
	if got, err := w.Append(t.Context(), Events(4)...); !errors.Is(err, errRefused) || got != nil {
		t.Fatalf("Append gave %v, %v; want the failure of the ML-DSA half", got, err)
	}
	holds(t, open(), before)
	Intact(t, open(), append(receipts, Append(t, w, 1)...), pair)
}

func rotateUnderLoad(t *testing.T, open handles) {
	a := Key(t, key.Ed25519, "a")
	w := Writer(t, open(), a)
	written := Append(t, w, 1)
	var l load
	var stop atomic.Bool
	for range 4 {
		l.run(t, w, 2, func(done int) bool { return done < 500 && !stop.Load() })
	}
	for _, name := range []string{"b", "c", "d"} {
		receipts, err := w.Rotate(t.Context(), Key(t, key.Ed25519, name), ledger.RotateOptions{})
		if err != nil || len(receipts) != 2 {
			t.Errorf("Rotate to %s gave %v, %v", name, receipts, err)
		}
		written = append(written, receipts...)
	}
	stop.Store(true)
	l.Wait()
	written = slices.Concat(written, l.receipts)
	if got := len(Intact(t, open(), written, a)); got != len(written) {
		t.Errorf("the chain has %d entries, and %d were acknowledged", got, len(written))
	}
	if _, err := Writer(t, open(), a).Append(t.Context(), Events(1)...); Code(err) != "wrong-key" {
		t.Errorf("Append by the genesis key gave %v", err)
	}
}

// Of rotations that race, those to the winner's key succeed and write it once.
func rivalRotations(t *testing.T, open handles) {
	a := Key(t, key.Ed25519, "a")
	Append(t, Writer(t, open(), a), 1)
	next := []key.Signer{Key(t, key.Ed25519, "b"), Key(t, key.Ed25519, "c")}
	errs := make([]error, 6)
	var wg sync.WaitGroup
	for i := range errs {
		w := Writer(t, open(), a)
		wg.Go(func() { _, errs[i] = w.Rotate(t.Context(), next[i%2], ledger.RotateOptions{}) })
	}
	wg.Wait()
	entries := Intact(t, open(), nil, a)
	if len(entries) != 3 {
		t.Fatalf("the chain has %d entries, want 3", len(entries))
	}
	for i, err := range errs {
		if won := entries[2].SignedBy(next[i%2].Public()); won && err != nil || !won && Code(err) != "key-retired" {
			t.Errorf("rotation %d (won: %t) gave %v", i, won, err)
		}
	}
}

func emergency(t *testing.T, open handles) {
	a, b := Key(t, key.Hybrid, "a"), Key(t, key.Hybrid, "b")
	thief := Writer(t, open(), a)
	written := Append(t, thief, 2)
	for _, want := range []int{1, 0} {
		receipts, err := ledger.Emergency(t.Context(), open(), a.Public(), b, ledger.EmergencyOptions{IncidentID: "INC-1"})
		if err != nil || len(receipts) != want {
			t.Fatalf("Emergency gave %v, %v; want %d receipts", receipts, err, want)
		}
		if _, err := thief.Append(t.Context(), Events(1)...); err == nil {
			t.Fatal("the stolen key can still append")
		}
		written = slices.Concat(written, receipts, Append(t, Writer(t, open(), b), 1))
	}
	Intact(t, open(), written, a, b)
}
