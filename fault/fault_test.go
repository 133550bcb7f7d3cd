package fault_test

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestCopiesLeaveTheOriginal(t *testing.T) {
	e := fault.New(fault.Malformed, "bad", "no: %w", fs.ErrClosed)
	c := e.At("a", 3).WithKind(fault.Usage).WithHint("try %d", 2)
	if e.Path != "" || e.Kind != fault.Malformed || e.Hint != "" || c.Kind != fault.Usage || c.Hint != "try 2" || !errors.Is(c, fs.ErrClosed) {
		t.Errorf("got %#v and %#v", e, c)
	}
}

func TestText(t *testing.T) {
	e := fault.New(fault.Malformed, "bad", "no")
	for want, err := range map[string]error{"no": e, "line 3: no": e.At("", 3), "a: no": e.At("a", 0), "a:3: no": e.At("a", 3)} {
		if err.Error() != want {
			t.Errorf("got %q, want %q", err, want)
		}
	}
}

func TestFrom(t *testing.T) {
	e := fault.New(fault.Network, "down", "no answer")
	if got := fault.From(fmt.Errorf("wrapped: %w", e), fault.Usage, "other"); got != e {
		t.Errorf("got %#v", got)
	}
	got := fault.From(&fs.PathError{Op: "open", Path: "a", Err: fs.ErrNotExist}, fault.Usage, "other")
	if got.Error() != "a: cannot open: file does not exist" || got.Code != "other" || !errors.Is(got, fs.ErrNotExist) {
		t.Errorf("got %#v", got)
	}
}
