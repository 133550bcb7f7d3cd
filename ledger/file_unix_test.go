//go:build linux || darwin

package ledger_test

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

func TestFileOnAFullDisk(t *testing.T) {
	const limit = 20_000
	if path := os.Getenv(fileChildPath); path != "" {
		c := &fileCase{ledger.OpenFile(path), t, path, ledgertest.Key(t, key.Ed25519, "a")}
		var old syscall.Rlimit
		if err := errors.Join(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &old), syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: limit, Max: old.Max})); err != nil {
			t.Fatal(err)
		}
		defer func() { _ = syscall.Setrlimit(syscall.RLIMIT_FSIZE, &old) }()
		w := c.writer(c.a)
		for range 2 {
			e := c.refuses("write-failed", func() ([]ledger.Receipt, error) { return w.Append(t.Context(), ledgertest.Events(100)...) })
			if !errors.Is(&e, syscall.EFBIG) || e.Hint == "" {
				t.Errorf("the error is %#v", e)
			}
			ledgertest.Append(t, w, 3)
		}
		return
	}
	c := newFileCase(t, key.Ed25519, 0)
	if out, err := fileChildCommand(t, t.Name(), c.path).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	if got := len(ledgertest.Intact(t, c, nil, c.a)); got != 6 {
		t.Errorf("the chain has %d entries, want 6", got)
	}
}

func TestFileThroughALink(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(c.path, link); err != nil {
		t.Fatal(err)
	}
	full := ledger.OpenWatchedFile(link, func(string) error { return errFileInjected })
	c.refusesAppend("write-failed", ledgertest.Writer(t, full, c.a))
	ledgertest.Intact(t, c, ledgertest.Append(t, ledgertest.Writer(t, ledger.OpenFile(link), c.a), 1), c.a)
}

func TestFileReadsAPipe(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 2)
	pipe, content := filepath.Join(t.TempDir(), "pipe"), c.read()
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	c.refusesAppend("not-regular", ledgertest.Writer(t, ledger.OpenFile(pipe), c.a))
	sent := make(chan error, 1)
	go func() { sent <- os.WriteFile(pipe, []byte(content), 0o600) }()
	if got, err := len(ledgertest.Lines(t, ledger.OpenFile(pipe))), <-sent; got != 2 || err != nil {
		t.Errorf("read %d records; writing gave %v", got, err)
	}
}
