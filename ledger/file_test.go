package ledger_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

var errFileInjected = errors.New("injected fault")

// A fileCase is a ledger file in a folder of its own, begun by the key a.
type fileCase struct {
	ledger.Store
	t    *testing.T
	path string
	a    key.Signer
}

func newFileCase(t *testing.T, alg key.Algorithm, entries int) *fileCase {
	t.Helper()
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	c := &fileCase{ledger.OpenFile(path), t, path, ledgertest.Key(t, alg, "a")}
	ledgertest.Append(t, c.writer(c.a), entries)
	return c
}

func (c *fileCase) writer(s key.Signer) *ledger.Writer { return ledgertest.Writer(c.t, c.Store, s) }

func (c *fileCase) key(name string) key.Signer {
	return ledgertest.Key(c.t, c.a.Public().Algorithm(), name)
}

func (c *fileCase) read() string {
	c.t.Helper()
	data, err := os.ReadFile(c.path)
	if err != nil {
		c.t.Fatal(err)
	}
	return string(data)
}

func (c *fileCase) write(data string) {
	c.t.Helper()
	if err := os.WriteFile(c.path, []byte(data), 0o600); err != nil {
		c.t.Fatal(err)
	}
}

// folder returns the content of each file beside the ledger, and of the ledger.
func (c *fileCase) folder() (files []string) {
	c.t.Helper()
	names, err := os.ReadDir(filepath.Dir(c.path))
	if err != nil {
		c.t.Fatal(err)
	}
	for _, name := range names {
		data, err := os.ReadFile(filepath.Join(filepath.Dir(c.path), name.Name()))
		if err != nil {
			c.t.Fatal(err)
		}
		files = append(files, string(data))
	}
	return files
}

// refuses requires that do fails with the code and leaves the folder as it was.
func (c *fileCase) refuses(code string, do func() ([]ledger.Receipt, error)) fault.Error {
	c.t.Helper()
	before := c.folder()
	receipts, err := do()
	if ledgertest.Code(err) != code || receipts != nil {
		c.t.Fatalf("got %v, %v (%s); want the code %s", receipts, err, ledgertest.Code(err), code)
	}
	if !slices.Equal(c.folder(), before) {
		c.t.Fatalf("the folder changed, although the call failed with: %v", err)
	}
	return *fault.All(err)[0]
}

func (c *fileCase) refusesAppend(code string, w *ledger.Writer) fault.Error {
	c.t.Helper()
	return c.refuses(code, func() ([]ledger.Receipt, error) { return w.Append(c.t.Context(), ledgertest.Events(2)...) })
}

func TestFileStore(t *testing.T) {
	dir := t.TempDir()
	ledgertest.Store(t, func(name string) ledger.Store { return ledger.OpenFile(filepath.Join(dir, name)) })
}

func TestFileEndings(t *testing.T) {
	two := newFileCase(t, key.Ed25519, 2).read()
	lacksNewline, nuls := strings.TrimSuffix(two, "\n"), strings.Repeat("\x00", 9000)
	for _, test := range []struct {
		name, whole, torn string
		entries, line     int
	}{
		{"empty", "", "", 0, 0},
		{"no newline", lacksNewline, "", 2, 0},
		{"blank lines", "\n" + two + "\n \r\n ", "", 2, 0},
		{"mark and CRLF", "\xef\xbb\xbf" + strings.ReplaceAll(two, "\n", "\r\n"), "", 2, 0},
		{"torn", two, two[:300], 2, 3},
		{"torn inside a character", two, `{"actor":"` + "\xc3", 2, 3},
		{"torn first line", "", two[:300], 0, 1},
		{"torn first byte", "", "{", 0, 1},
		{"NULs", two, nuls, 2, 3},
		{"NULs longer than an entry", two, strings.Repeat("\x00", 3<<20), 2, 3},
		{"only NULs", "", nuls, 0, 1},
		{"torn, then NULs", two, two[:300] + nuls, 2, 3},
		{"no newline, then NULs", lacksNewline, nuls, 2, 2},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newFileCase(t, key.Ed25519, 0)
			c.write(test.whole + test.torn)
			n := 0
			err := c.Scan(t.Context(), func(ledger.Record) error { n++; return nil })
			if torn := test.torn != ""; n != test.entries || !torn && err != nil ||
				torn && (!errors.Is(err, ledger.ErrTorn) || fault.All(err)[0].Line != test.line) {
				t.Fatalf("Scan gave %d records and %v", n, err)
			}
			var warned []string
			w, err := ledger.NewWriter(c, c.a, ledger.WriterOptions{Warn: func(e *fault.Error) { warned = append(warned, e.Code) }})
			if err != nil {
				t.Fatal(err)
			}
			if got := len(ledgertest.Intact(t, c, ledgertest.Append(t, w, 1), c.a)); got != test.entries+1 || !strings.HasPrefix(c.read(), test.whole) {
				t.Fatalf("the file has %d entries, or its old bytes changed", got)
			}
			var wantAside, wantWarned []string
			if test.torn != "" {
				wantAside, wantWarned = []string{test.torn}, []string{"torn-line-moved"}
			}
			if aside := c.folder()[1:]; !slices.Equal(aside, wantAside) || !slices.Equal(warned, wantWarned) {
				t.Errorf("set aside %.40q with the warnings %q", aside, warned)
			}
		})
	}
}

func TestFileNeverOverwritesTornLines(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	one, torn := c.read(), []string{`{"first`, `{"second`, `{"third`}
	for _, line := range torn {
		c.write(one + line)
		c.refusesAppend("wrong-key", c.writer(c.key("b")))
		ledgertest.Append(t, c.writer(c.a), 1)
	}
	if aside := c.folder()[1:]; !slices.Equal(aside, torn) {
		t.Errorf("set aside %q", aside)
	}
}

func TestFileLeavesOtherFilesAlone(t *testing.T) {
	two := newFileCase(t, key.Ed25519, 2).read()
	little := strings.Join(strings.Split(two, ""), "\x00") + "\x00"
	big := "\x00" + little[:len(little)-1]
	export := "[\n" + strings.Replace(two, "\n", ",\n", 1) + "]"
	readable := []string{export, little, big, "\xff\xfe" + little, "\xfe\xff" + big}
	for i, content := range append(readable, "notes", "notes\n", "notes\n"+two, "\x89PNG\x00\x00", `{"a":1}`, "{\"a\":1}\n{\"b", "{\n  \"a\": 1\n}",
		`{"name": "cut off`, two+`{"a":1}`, two+"notes", two+two[:300]+"\n", two+"{"+strings.Repeat("x", ledger.MaxWrittenSize+1)) {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			c := newFileCase(t, key.Ed25519, 0)
			c.write(content)
			if e := c.refusesAppend("not-appendable", c.writer(c.a)); e.Kind != fault.Malformed || e.Path != c.path || e.Hint == "" {
				t.Errorf("the error is %#v", e)
			}
			if i < len(readable) && len(ledgertest.Intact(t, c, nil, c.a)) != 2 {
				t.Error("Scan did not give both entries")
			}
		})
	}
}

func TestFileBadPaths(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	if err := c.Scan(t.Context(), nil); ledgertest.Code(err) != "not-found" {
		t.Errorf("Scan of a missing file gave %v", err)
	}
	c.refusesAppend("write-failed", ledgertest.Writer(t, ledger.OpenFile(filepath.Join(c.path, "deeper")), c.a))
	c.refusesAppend("not-regular", ledgertest.Writer(t, ledger.OpenFile(filepath.Dir(c.path)), c.a))
	c.refusesAppend("sign-failed", c.writer(ledgertest.Signer{Signer: c.a, Before: func(context.Context) error { return errFileInjected }}))
}

func TestFileUndoesEachFailedStep(t *testing.T) {
	two := newFileCase(t, key.Ed25519, 2).read()
	for _, test := range []struct{ name, content, steps string }{
		{"new", "", "sync-dir write sync"},
		{"old", two, "write sync"},
		{"no newline", strings.TrimSuffix(two, "\n"), "write sync"},
		{"torn", two + `{"torn`, "create truncate sync write sync"},
	} {
		want := strings.Fields(test.steps)
		for failing := range len(want) + 1 {
			t.Run(fmt.Sprint(test.name, "/", failing), func(t *testing.T) {
				c := newFileCase(t, key.Ed25519, 0)
				if test.content != "" {
					c.write(test.content)
				}
				var steps []string
				w := ledgertest.Writer(t, ledger.OpenWatchedFile(c.path, func(step string) error {
					if steps = append(steps, step); len(steps) == failing+1 && failing < len(want) {
						return errFileInjected
					}
					return nil
				}), c.a)
				switch {
				case failing == len(want):
					if ledgertest.Append(t, w, 2); !slices.Equal(steps, want) {
						t.Errorf("the steps were %q, want %q", steps, want)
					}
				case test.name != "torn":
					c.refusesAppend("write-failed", w)
				default:
					_, err := w.Append(t.Context(), ledgertest.Events(2)...)
					if kept := strings.Join(c.folder(), ""); !errors.Is(err, errFileInjected) || !strings.HasPrefix(kept, test.content) || !strings.HasPrefix(test.content, c.read()) {
						t.Errorf("Append gave %v and left %q", err, kept)
					}
				}
				ledgertest.Intact(t, c, ledgertest.Append(t, w, 1), c.a)
			})
		}
	}
}

func TestFileAdmitsAFailedUndo(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	broken := ledger.OpenWatchedFile(c.path, func(string) error { return errFileInjected })
	if _, err := ledgertest.Writer(t, broken, c.a).Append(t.Context(), ledgertest.Events(1)...); ledgertest.Code(err) != "outcome-unknown" {
		t.Fatalf("Append gave %v", err)
	}
	ledgertest.Intact(t, c, ledgertest.Append(t, c.writer(c.a), 1), c.a)
}

func TestFileHidesAnUnfinishedAppend(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	before := c.read()
	var store ledger.Store
	store = ledger.OpenWatchedFile(c.path, func(step string) error {
		if step != "sync" || c.read() == before {
			return nil
		}
		for _, reader := range []ledger.Source{c, store} {
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
			err := reader.Scan(ctx, func(ledger.Record) error { return nil })
			if cancel(); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("Scan of an append not yet synced gave %v", err)
			}
		}
		return errFileInjected
	})
	c.refusesAppend("write-failed", ledgertest.Writer(t, store, c.a))
}

func TestFileScanOutlastsARepair(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 200)
	whole := c.read()
	c.write(whole + strings.Repeat("\x00", 4000))
	var got bytes.Buffer
	err := c.Scan(t.Context(), func(r ledger.Record) error {
		if got.Len() == 0 {
			ledgertest.Append(t, c.writer(c.a), 10)
		}
		fmt.Fprintf(&got, "%s\n", r.JSON)
		return nil
	})
	if !errors.Is(err, ledger.ErrTorn) || got.String() != whole {
		t.Errorf("Scan gave %d bytes and %v, want the %d that it began with", got.Len(), err, len(whole))
	}
}

func TestFileSharesSyncs(t *testing.T) {
	const calls = 100
	c := newFileCase(t, key.Ed25519, 1)
	var syncs atomic.Int64
	w := ledgertest.Writer(t, ledger.OpenWatchedFile(c.path, func(step string) error {
		if step == "sync" {
			syncs.Add(1)
			time.Sleep(20 * time.Millisecond)
		}
		return nil
	}), c.a)
	var wg sync.WaitGroup
	for range calls {
		wg.Go(func() {
			if _, err := w.Append(t.Context(), ledgertest.Events(1)...); err != nil || syncs.Load() == 0 {
				t.Errorf("Append gave %v after %d syncs", err, syncs.Load())
			}
		})
	}
	wg.Wait()
	if got := len(ledgertest.Intact(t, c, nil, c.a)); got != calls+1 || syncs.Load() > calls/4 {
		t.Errorf("%d calls made %d entries with %d syncs", calls, got-1, syncs.Load())
	}
}

// A first append that is refused removes the file that a rival is waiting to lock.
func TestFileSurvivesARefusedCreator(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	var receipts []ledger.Receipt
	var rival sync.WaitGroup
	err := c.Extend(t.Context(), func([]byte) ([][]byte, error) {
		w := c.writer(c.a)
		rival.Go(func() { receipts, _ = w.Append(t.Context(), ledgertest.Events(1)...) })
		time.Sleep(30 * time.Millisecond)
		return nil, errFileInjected
	})
	rival.Wait()
	if !errors.Is(err, errFileInjected) || len(ledgertest.Intact(t, c, receipts, c.a)) != 1 {
		t.Errorf("Extend gave %v, and the rival got %v", err, receipts)
	}
}

func FuzzFileEnd(f *testing.F) {
	path := filepath.Join(f.TempDir(), "seed.jsonl")
	a := ledgertest.Key(f, key.Ed25519, "a")
	ledgertest.Append(f, ledgertest.Writer(f, ledger.OpenFile(path), a), 1)
	one := ledgertest.Lines(f, ledger.OpenFile(path))[0]
	for _, seed := range []string{"", one, one + "\r\n", one + "\n" + one[:99], one + "\x00\x00", "[" + one + "]", "{\x00\"\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		c := newFileCase(t, key.Ed25519, 0)
		c.write(content)
		_, err := c.writer(a).Append(t.Context(), ledgertest.Events(1)...)
		files := c.folder()
		kept, moved := strings.CutSuffix(content, strings.Join(files[1:], ""))
		if !moved || !strings.HasPrefix(files[0], kept) || err != nil && files[0] != content {
			t.Fatalf("Append gave %v and lost bytes: %q", err, files)
		}
	})
}
