package memory

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/parallel"
)

func newCounter(t *testing.T) File[int] {
	return File[int]{
		Path:    filepath.Join(t.TempDir(), "folder", "counter.json"),
		Format:  "keyturn-counter-v1",
		Code:    "bad-memory",
		Subject: "count",
		MaxSize: 100,
		Sound:   func(n int) bool { return n > 0 },
	}
}

func increment(n int) (int, bool, error) { return n + 1, true, nil }

func TestNoChangeWritesNothing(t *testing.T) {
	f := newCounter(t)
	if err := f.Advance(func(n int) (int, bool, error) { return n, false, nil }); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Dir(f.Path)); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the folder was made: %v", err)
	}
}

func TestConcurrentChangesAreAllKept(t *testing.T) {
	const writers = 8
	f := newCounter(t)
	parallel.EachOn(writers, writers, func(int) {
		if err := f.Advance(increment); err != nil {
			t.Error(err)
		}
	})
	if got, err := f.Recall(); got != writers || err != nil {
		t.Errorf("got %d, %v", got, err)
	}
}

func TestAMemoryThatCannotBeReadIsNotReplaced(t *testing.T) {
	for content, code := range map[string]string{
		`{"format":"keyturn-counter-v1","seen":`:     "bad-memory",
		`{"format":"keyturn-counter-v1","seen":0}`:   "bad-memory",
		`{"format":"keyturn-other-v1","seen":1}`:     "bad-memory",
		`{"format":"keyturn-counter-v2","seen":"1"}`: "newer-format",
	} {
		f := newCounter(t)
		f.Path = filepath.Join(t.TempDir(), "counter.json")
		if err := os.WriteFile(f.Path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		err := f.Advance(increment)
		if e, ok := errors.AsType[*fault.Error](err); !ok || e.Code != code {
			t.Errorf("%s: got %v; want the code %s", content, err, code)
		}
		if after, _ := os.ReadFile(f.Path); string(after) != content {
			t.Errorf("%s was replaced by %s", content, after)
		}
	}
}
