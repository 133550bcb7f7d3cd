package ledgertest

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

var errRefused = errors.New("refused by the test")

// sample returns the lines of a chain of n entries.
func sample(t *testing.T, n int) []string {
	t.Helper()
	scratch := ledger.OpenFile(filepath.Join(t.TempDir(), "sample.jsonl"))
	Append(t, Writer(t, scratch, Key(t, key.Ed25519, "a")), n)
	return Lines(t, scratch)
}

// extend adds lines to a chain that must end with last.
func extend(t *testing.T, store ledger.Store, last string, lines ...string) {
	t.Helper()
	err := store.Extend(t.Context(), func(got []byte) (out [][]byte, _ error) {
		if string(got) != last || last == "" && got != nil {
			t.Errorf("build got the last entry %.80q, want %.80q", got, last)
		}
		for _, line := range lines {
			out = append(out, []byte(line))
		}
		return out, nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func holds(t *testing.T, src ledger.Source, want []string) {
	t.Helper()
	if got := Lines(t, src); !slices.Equal(got, want) {
		t.Fatalf("the chain has %d records, which are not the %d that were added", len(got), len(want))
	}
}

func keepsBytes(t *testing.T, open handles) {
	lines := sample(t, 4)
	odd := `"payload":{ "z":1.0, "a":1E2,"nul":"\u0000","é":"\ud800","long":"` + strings.Repeat("x", 1<<20) + `",`
	lines[2] = strings.Replace(lines[2], `"payload":{`, odd, 1)
	extend(t, open(), "", lines[0])
	extend(t, open(), lines[0], lines[1:3]...)
	extend(t, open(), lines[2], lines[3])
	holds(t, open(), lines)
}

func refusedBuild(t *testing.T, open handles) {
	store, lines, last := open(), sample(t, 2), ""
	for i, line := range lines {
		err := store.Extend(t.Context(), func([]byte) ([][]byte, error) { return [][]byte{[]byte(line)}, errRefused })
		if !errors.Is(err, errRefused) {
			t.Fatalf("Extend gave %v, want the error of build", err)
		}
		err = store.Extend(t.Context(), func([]byte) ([][]byte, error) { return [][]byte{[]byte(line), []byte("{\n}")}, nil })
		if err == nil {
			t.Fatal("Extend took an entry of two lines")
		}
		extend(t, store, last)
		holds(t, open(), lines[:i])
		extend(t, store, last, line)
		last = line
	}
}

func excludesWriters(t *testing.T, open handles) {
	store, lines := open(), sample(t, 2)
	err := store.Extend(t.Context(), func([]byte) ([][]byte, error) {
		for _, rival := range []ledger.Store{store, open()} {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			err := rival.Extend(ctx, func([]byte) ([][]byte, error) { return nil, nil })
			cancel()
			if err == nil {
				t.Error("a second writer got in during build")
			}
		}
		return [][]byte{[]byte(lines[0])}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	extend(t, open(), lines[0], lines[1])
	holds(t, store, lines)
}

// A rotation that is overtaken reads the chain from inside build.
func scanDuringBuild(t *testing.T, open handles) {
	store, lines := open(), sample(t, 3)
	extend(t, open(), "", lines[:2]...)
	err := store.Extend(t.Context(), func([]byte) ([][]byte, error) {
		holds(t, store, lines[:2])
		return [][]byte{[]byte(lines[2])}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	holds(t, store, lines)
}

// A reader that is slow or gives up does not keep writers out.
func scanStops(t *testing.T, open handles) {
	store, lines := open(), sample(t, 4)
	extend(t, store, "", lines[:2]...)
	calls := 0
	err := store.Scan(t.Context(), func(ledger.Record) error {
		calls++
		extend(t, open(), lines[1], lines[2])
		return errRefused
	})
	if !errors.Is(err, errRefused) || calls != 1 {
		t.Fatalf("Scan gave %v after %d calls, want the error of the first", err, calls)
	}
	extend(t, store, lines[2], lines[3])
	holds(t, store, lines)
}
