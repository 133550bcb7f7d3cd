package ledger_test

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

func TestWriterNoticesAReplacedFile(t *testing.T) {
	for name, replace := range map[string]func(c *fileCase){
		"removed":   func(c *fileCase) { _ = os.Remove(c.path) },
		"truncated": func(c *fileCase) { c.write("") },
		"rolled back": func(c *fileCase) {
			first, _, _ := strings.Cut(c.read(), "\n")
			c.write(first + "\n")
		},
		"begun again": func(c *fileCase) {
			c.write("")
			ledgertest.Append(c.t, c.writer(c.a), 2)
		},
		"begun again and longer": func(c *fileCase) {
			c.write("")
			ledgertest.Append(c.t, c.writer(c.a), 5)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newFileCase(t, key.Ed25519, 0)
			busy, idle := c.writer(c.a), c.writer(c.a)
			ledgertest.Append(t, busy, 2)
			if err := idle.Attach(t.Context()); err != nil {
				t.Fatal(err)
			}
			replace(c)
			c.refusesAppend("chain-replaced", busy)
			c.refusesAppend("chain-replaced", busy)
			c.refusesAppend("chain-replaced", idle)
		})
	}
}

func TestWriterGoesOnInACopyOfItsFile(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	w := c.writer(c.a)
	ledgertest.Append(t, w, 2)
	c.write("\xef\xbb\xbf" + strings.ReplaceAll(c.read(), "\n", "\r\n"))
	ledgertest.Append(t, w, 1)
	ledgertest.Append(t, c.writer(c.a), 1)
	ledgertest.Intact(t, c, ledgertest.Append(t, w, 1), c.a)
}

func TestWriterNoticesATruncationWhileItSigns(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 2)
	signer := ledgertest.Signer{Signer: c.a, Before: func(context.Context) error { return os.Truncate(c.path, 0) }}
	_, err := c.writer(signer).Append(t.Context(), ledgertest.Events(1)...)
	if ledgertest.Code(err) != "chain-replaced" || c.read() != "" {
		t.Errorf("Append gave %v and left %d bytes", err, len(c.read()))
	}
}

func TestWriterWarnsOfRoundedNumbers(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	var warnings []*fault.Error
	w, err := ledger.NewWriter(c, c.a, ledger.WriterOptions{Warn: func(e *fault.Error) { warnings = append(warnings, e) }})
	if err != nil {
		t.Fatal(err)
	}
	for number, rounded := range map[string]bool{
		"1.000000000000000001": true, "1766264535.123456789": true, "9007199254740993.0": true, "1e-400": true, "-4.9e-324": true,
		"0.1": false, "19.90": false, "1E2": false, "-0.0": false, "0.30000000000000004": false, "0.00001000000000000000": false,
		"123456789012345678901234567890": false,
	} {
		warnings = nil
		event := ledger.Event{Type: "t", Actor: "a", Payload: []byte(`{"n":[` + number + `]}`)}
		if _, err := w.Append(t.Context(), ledger.Event{Type: "t", Actor: "a"}, event); err != nil {
			t.Fatal(err)
		}
		named := len(warnings) == 1 && warnings[0].Line == 2 && strings.Contains(warnings[0].Message, number)
		if rounded && !named || !rounded && warnings != nil {
			t.Errorf("%s drew the warnings %v", number, warnings)
		}
	}
}

func TestCheckSizeAgreesWithAppend(t *testing.T) {
	for _, alg := range []key.Algorithm{key.Ed25519, key.Hybrid} {
		c := newFileCase(t, alg, 0)
		w := c.writer(c.a)
		sized := func(n int) ledger.Event {
			return ledger.Event{Type: "t", Actor: strings.Repeat("a", n), ValidFrom: "today"}
		}
		if _, err := w.Append(t.Context(), sized(1)); err != nil {
			t.Fatal(err)
		}
		largest := ledger.MaxWrittenSize - len(strings.TrimSpace(c.read())) + 1
		for n, want := range map[int]string{largest: "", largest + 1: "too-large"} {
			checkErr := w.CheckSize(sized(n), 0)
			_, appendErr := w.Append(t.Context(), sized(n))
			if ledgertest.Code(checkErr) != want || ledgertest.Code(appendErr) != want {
				t.Errorf("%s: CheckSize gave %v and Append %v, want %q", alg, checkErr, appendErr, want)
			}
		}
	}
}

func TestARepeatedRepairKeepsOneCopy(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	torn := c.read() + `{"torn`
	for range 2 {
		c.write(torn)
		ledgertest.Append(t, c.writer(c.a), 1)
	}
	if files := c.folder(); len(files) != 2 {
		t.Errorf("the folder has %d files", len(files))
	}
}

func TestFileRefusesAnEmptyPath(t *testing.T) {
	store := ledger.OpenFile("")
	for _, err := range []error{store.Scan(t.Context(), nil), store.Extend(t.Context(), nil)} {
		if err == nil || fault.All(err)[0].Kind != fault.Usage {
			t.Errorf("got %v", err)
		}
	}
}

func TestFileThatIsAppendOnly(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	if out, err := exec.Command("chattr", "+a", c.path).CombinedOutput(); err != nil {
		t.Skipf("this needs root, and a file system with the append-only attribute: %v %s", err, out)
	}
	t.Cleanup(func() { _ = exec.Command("chattr", "-a", c.path).Run() })
	w := c.writer(c.a)
	ledgertest.Append(t, w, 1)
	if _, err := w.Rotate(t.Context(), c.key("b"), ledger.RotateOptions{}); err != nil {
		t.Fatal(err)
	}
	ledgertest.Intact(t, c, ledgertest.Append(t, w, 1), c.a)

	failing := ledger.OpenWatchedFile(c.path, func(step string) error {
		if step == "write" {
			return errFileInjected
		}
		return nil
	})
	_, err := ledgertest.Writer(t, failing, c.key("b")).Append(t.Context(), ledgertest.Events(1)...)
	if ledgertest.Code(err) != "outcome-unknown" {
		t.Fatalf("a write that stopped halfway gave %v", err)
	}
	if e := c.refusesAppend("append-only", w); !strings.Contains(e.Hint, "chattr -a") {
		t.Errorf("the hint is %q", e.Hint)
	}
}
