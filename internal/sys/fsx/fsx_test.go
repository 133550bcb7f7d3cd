package fsx

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "f")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func wantFault(t *testing.T, err error, code, says string) {
	t.Helper()
	if e, ok := errors.AsType[*fault.Error](err); !ok || e.Code != code || e.Path == "" || !strings.Contains(e.Message, says) {
		t.Errorf("got %v, want %s saying %q", err, code, says)
	}
}

// wantOnly checks a file's content, and that it is alone in its folder.
func wantOnly(t *testing.T, path, content string) {
	t.Helper()
	got, err := os.ReadFile(path)
	must(t, err)
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	if string(got) != content || len(entries) != 1 {
		t.Errorf("got %q among %v, want only %q", got, entries, content)
	}
}

func TestReadLimits(t *testing.T) {
	for _, read := range []func(string, int64) ([]byte, error){ReadFile, ReadRegular} {
		for _, size := range []int{0, 1, 511, 512, 5000} {
			path := newFile(t, strings.Repeat("x", size))
			if got, err := read(path, int64(size)); err != nil || len(got) != size {
				t.Errorf("read %d of %d bytes: %v", len(got), size, err)
			}
			_, err := read(path, int64(size)-1)
			wantFault(t, err, "too-large", "limit")
		}
		if _, err := read(filepath.Join(t.TempDir(), "absent"), 1); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("absent file: %v", err)
		}
	}
}

func TestReadingAFileThatGrew(t *testing.T) {
	if got, err := readAll(nil, strings.NewReader(strings.Repeat("x", 2000)), "f", 600, 2000); err != nil || len(got) != 2000 {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}

func TestOpenRegular(t *testing.T) {
	f, size, err := OpenRegular(newFile(t, "abc"))
	must(t, err)
	if got, err := io.ReadAll(f); err != nil || string(got) != "abc" || size != 3 {
		t.Errorf("got %q, %d, %v", got, size, err)
	}
	must(t, f.Close())
}

func TestEachFailedStepKeepsTheOldFile(t *testing.T) {
	injected := errors.New("injected")
	for name, inject := range map[string]func(*disk){
		"write": func(d *disk) {
			d.write = func(f *os.File, b []byte) (int, error) {
				n, err := f.Write(b[:1])
				return n, errors.Join(err, injected)
			}
		},
		"sync":  func(d *disk) { d.sync = func(*os.File) error { return injected } },
		"close": func(d *disk) { d.close = func(f *os.File) error { return errors.Join(f.Close(), injected) } },
		"rename": func(d *disk) {
			d.rename = func(_, _ string) error { return injected }
			d.link = d.rename
		},
	} {
		t.Run(name, func(t *testing.T) {
			d, path := system(), newFile(t, "old")
			inject(&d)
			wantFault(t, d.replace(filepath.Dir(path), path, []byte("new"), 0o600), "write-failed", "injected")
			wantFault(t, d.create(path+"2", []byte("new"), 0o600), "write-failed", "injected")
			wantOnly(t, path, "old")
		})
	}
}

func TestFailedFolderSyncIsReported(t *testing.T) {
	d, path := system(), newFile(t, "old")
	d.syncDir = func(string) error { return errors.New("injected") }
	wantFault(t, d.replace(filepath.Dir(path), path, []byte("new"), 0o600), "write-failed", "was written")
	wantOnly(t, path, "new")
	wantFault(t, SyncDir(path+"-absent"), "write-failed", "cannot write")
}

func TestTemporaryFileStaysOutOfTheFolder(t *testing.T) {
	d, path := system(), newFile(t, "old")
	d.rename = func(from, to string) error {
		wantOnly(t, path, "old")
		return os.Rename(from, to)
	}
	must(t, d.replace(t.TempDir(), path, []byte("new"), 0o600))
	wantOnly(t, path, "new")
}

func withoutLinks() disk {
	d := system()
	d.link = func(_, _ string) error { return errors.ErrUnsupported }
	return d
}

func TestOneOfManyCreatorsWins(t *testing.T) {
	for _, create := range []func(string, []byte, fs.FileMode) error{CreateFile, withoutLinks().create} {
		path := filepath.Join(t.TempDir(), "f")
		winners := make(chan string, 8)
		var wg sync.WaitGroup
		for i := range cap(winners) {
			wg.Go(func() {
				if err := create(path, []byte(strconv.Itoa(i)), 0o600); err == nil {
					winners <- strconv.Itoa(i)
				} else if !errors.Is(err, fs.ErrExist) {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		if len(winners) != 1 {
			t.Fatalf("%d winners", len(winners))
		}
		wantOnly(t, path, <-winners)
	}
}

func TestAbandonedGuardIsTakenOver(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(filepath.Join(filepath.Dir(path), guardName), nil, 0o600))
	must(t, withoutLinks().create(path, []byte("new"), 0o600))
	wantOnly(t, path, "new")
}

func TestEmptyPathIsNotTheCurrentFolder(t *testing.T) {
	_, readErr := ReadFile("", 1)
	_, absErr := Abs("")
	_, cleanErr := Clean("")
	_, lockErr := LockDir(t.Context(), "")
	for _, err := range []error{readErr, absErr, cleanErr, lockErr, WriteFile("", nil, 0o600), CreateFile("", nil, 0o600)} {
		if errs := fault.All(err); len(errs) != 1 || errs[0].Kind != fault.Usage {
			t.Errorf("got %v, want a usage error", err)
		}
	}
}

func TestLongStream(t *testing.T) {
	content := strings.Repeat("0123456", maxInMemory/6)
	size := int64(len(content))
	for _, spoolDir := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing")} {
		t.Setenv("TMPDIR", spoolDir)
		data, err := ReadAll(strings.NewReader(content), "stdin", size)
		must(t, err)
		if string(data) != content {
			t.Errorf("read %d bytes that differ from the %d sent", len(data), size)
		}
		_, err = ReadAll(strings.NewReader(content), "stdin", size-1)
		wantFault(t, err, "too-large", "limit")
		if left, _ := os.ReadDir(spoolDir); len(left) > 0 {
			t.Errorf("left %v behind", left)
		}
	}
}

func TestLockExcludesGoroutines(t *testing.T) {
	path := newFile(t, "x")
	var holders atomic.Int32
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			unlock, err := LockDir(t.Context(), filepath.Dir(path))
			if err != nil {
				t.Error(err)
				return
			}
			if holders.Add(1) != 1 {
				t.Error("two holders at once")
			}
			time.Sleep(2 * time.Millisecond)
			holders.Add(-1)
			unlock()
			unlock()
		})
	}
	wg.Wait()
	wantOnly(t, path, "x")
}

func wantLocked(t *testing.T, dir string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
	defer cancel()
	if _, err := LockDir(ctx, dir); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want a timeout", err)
	}
}

func TestLockWaitsUntilTheContextEnds(t *testing.T) {
	dir := t.TempDir()
	unlock, err := LockDir(t.Context(), dir)
	must(t, err)
	defer unlock()
	wantLocked(t, dir)
	_, err = LockDir(t.Context(), filepath.Join(dir, "absent"))
	wantFault(t, err, "lock-failed", "cannot lock")
}

func BenchmarkRead(b *testing.B) {
	path := newFile(b, strings.Repeat("x", 10_000))
	for name, read := range map[string]func() ([]byte, error){
		"os.ReadFile": func() ([]byte, error) { return os.ReadFile(path) },
		"ReadRegular": func() ([]byte, error) { return ReadRegular(path, 1<<20) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := read(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
