package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/keyturn/keyturn/fault"
)

// sourceOutline lists a stream's records with their lines, and then any error.
func sourceOutline(t *testing.T, r io.Reader) (outline string) {
	err := ReadFrom("f", r).Scan(t.Context(), func(r Record) error {
		outline += fmt.Sprintf("%d:%s ", r.Line, r.JSON)
		return nil
	})
	if err != nil {
		f := fault.From(err, 0, "")
		if errors.Is(err, ErrTorn) != (f.Code == "torn-line") || f.Path != "f" {
			t.Errorf("got %#v", f)
		}
		outline += fmt.Sprintf("%d:%s", f.Line, f.Code)
	}
	return strings.TrimSpace(outline)
}

var sourceCases = map[string]string{
	"":                                "",
	" [ ]\n":                          "",
	"\uFEFF\r\n{}\r\n\r\n{ }":         "2:{} 4:{ }",
	"\xff\xfe{\x00}\x00\n\x00":        "1:{}",
	"\x00[\x00{\x00}\x00]":            "1:{}",
	"{}\n{\"a\":{},\"b\":\"}":         "1:{} 2:torn-line",
	"{}\n{\"a\":\"\xc3":               "1:{} 2:torn-line",
	"{}\n\x00\x00\x00":                "1:{} 2:torn-line",
	"{\"a\":\n":                       `1:{"a":`,
	"hello":                           "1:hello",
	"[{\n},\n" + `{"\\":"\"}\\\\"} ]`: "1:{\n} " + `3:{"\\":"\"}\\\\"}`,
	"[{},\n]":                         "1:{} 2:bad-json",
	"[{}{}]":                          "1:{} 1:bad-json",
	"[1]":                             "1:bad-json",
	"[{},{":                           "1:{} 1:bad-json",
	"[{}":                             "1:{} 1:bad-json",
	"[]\n[]":                          "2:bad-json",
}

func TestReadFrom(t *testing.T) {
	for input, want := range sourceCases {
		if got := sourceOutline(t, strings.NewReader(input)); got != want {
			t.Errorf("%q: got %q, want %q", input, got, want)
		}
	}
	huge := `{"a":"` + strings.Repeat("x", 2*maxEntrySize) + `"}`
	for _, input := range []string{huge, huge + "\n", "[" + huge + "]"} {
		if got := sourceOutline(t, strings.NewReader(input)); got != "1:too-large" {
			t.Errorf("got %.80q", got)
		}
	}
	if got := sourceOutline(t, io.MultiReader(strings.NewReader("{}\n{"), iotest.ErrReader(io.ErrClosedPipe))); got != "1:{} 0:unreadable" {
		t.Errorf("a failed read gave %q", got)
	}
}

func TestReadFromRefusesASecondScan(t *testing.T) {
	a := verifyKey("a")
	src := new(verifyChain).events(a, 1).source()
	verifyExpect(t, src, verifyPins(a), VerifyOptions{}, "", 0)
	verifyExpect(t, src, verifyPins(a), VerifyOptions{}, "stream-used", 0)
}

func FuzzReadFrom(f *testing.F) {
	for input := range sourceCases {
		f.Add([]byte(input))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		whole, trickled := sourceOutline(t, bytes.NewReader(data)), sourceOutline(t, iotest.OneByteReader(bytes.NewReader(data)))
		if whole != trickled {
			t.Fatalf("at once %q, by bytes %q", whole, trickled)
		}
	})
}
