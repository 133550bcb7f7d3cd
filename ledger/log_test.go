package ledger

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

// logOf returns the sequences that ReadLog yields, and the codes of its warnings and its error.
func logOf(t *testing.T, opts LogOptions, chains ...Source) (sequences []int64, codes string) {
	opts.Warn = func(w *fault.Error) { codes += w.Code }
	err := ReadLog(t.Context(), chains, opts, func(_ int, e *Entry) error {
		sequences = append(sequences, e.Sequence)
		return nil
	})
	return sequences, codes + codeOf(err)
}

func TestATailFromTheEndEqualsOneFromTheStart(t *testing.T) {
	a, b := verifyKey("a"), verifyKey("b")
	chain := new(verifyChain).events(a, 100).add(a, "big", `{"text":"`+strings.Repeat("x", 200_000)+`"}`).
		rotate(a, b).events(b, 3)
	plain := string(chain.text())
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	for name, content := range map[string]string{
		"plain":          plain,
		"empty":          "",
		"no last end":    strings.TrimSpace(plain),
		"loose":          byteOrderMark + strings.ReplaceAll(plain, "\n", " \r\n\n"),
		"torn":           plain + `{"event_id":"0`,
		"damaged":        string(chain.edited(105, `"actor"`, `actor`).text()),
		"an export":      "[" + strings.ReplaceAll(strings.TrimSpace(plain), "\n", ",\n") + "]",
		"a line too big": plain + strings.Repeat("x", 3*maxEntrySize) + "\n" + string(chain.lines[0]) + "\n",
	} {
		writeTestFile(t, path, []byte(content))
		for _, opts := range []LogOptions{
			{Tail: 3},
			{Tail: 500},
			{Tail: 2, Filter: Filter{Type: "key.*"}},
			{Tail: 2, Filter: Filter{Signer: Key{Public: a.Public()}}},
		} {
			got, gotCodes := logOf(t, opts, OpenFile(path))
			want, wantCodes := logOf(t, opts, ReadFrom(path, strings.NewReader(content)))
			if !slices.Equal(got, want) || gotCodes != wantCodes {
				t.Errorf("%s, %+v: got %v %q, want %v %q", name, opts, got, gotCodes, want, wantCodes)
			}
		}
	}
}

func TestATailReadsNoFurtherBackThanItNeeds(t *testing.T) {
	a := verifyKey("a")
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	writeTestFile(t, path, new(verifyChain).events(a, 9).edited(2, `"actor"`, `actor`).text())
	got, codes := logOf(t, LogOptions{Tail: 4}, OpenFile(path), new(verifyChain).events(a, 8).source())
	if want := []int64{7, 8, 8, 9}; !slices.Equal(got, want) || codes != "" {
		t.Errorf("got %v %q, want %v", got, codes, want)
	}
}
