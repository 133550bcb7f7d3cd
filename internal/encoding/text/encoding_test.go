package text

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/fault"
)

var accepted = map[string]string{
	"":                             "",
	"a":                            "a",
	"é\r\n":                        "é\r\n",
	"\xef\xbb\xbf":                 "",
	"\xef\xbb\xbfa\n":              "a\n",
	"\xff\xfe":                     "",
	"\xff\xfea\x00\r\x00\n\x00":    "a\r\n",
	"\xfe\xff\x00a\xd8=\xde\x00":   "a😀",
	"\xff\xfe\xfd\xff":             "\ufffd",
	"a\x00\xe9\x00":                "aé",
	"\x00a\x00\xe9":                "aé",
	"\xef\xbb\xbf\xef\xbb\xbfa\n ": "\ufeffa\n ",
}

var refused = []struct {
	data, says string
	line       int
}{
	{"a\ncaf\xe9 au lait", "Windows-1252", 2},
	{"a\n\ncaf\xe9", "Windows-1252", 3},
	{"\xcf\xf0\xe8\xe2\xe5\xf2", "Windows-1251", 1},
	{"a\n\xe2\x82", "middle of a character", 2},
	{"\xff\xfea\x00\n\x00b", "odd number", 2},
	{"\xff\xfe=\xd8a\x00", "surrogate", 1},
	{"\xff\xfe\x00\x00a\x00\x00\x00", "UTF-32", 1},
	{"a\x00\x00\x00", "UTF-32", 1},
	{"\x00\x00\x00a", "UTF-32", 1},
}

func TestDecode(t *testing.T) {
	for data, want := range accepted {
		if got, _, err := Decode([]byte(data)); err != nil || string(got) != want {
			t.Errorf("Decode(%q) = %q, %v", data, got, err)
		}
	}
	plain := []byte("é")
	if got, _, _ := Decode(plain); &got[0] != &plain[0] {
		t.Error("plain UTF-8 was copied")
	}
}

func TestReadFileNamesTheCause(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	for _, c := range refused {
		if err := os.WriteFile(path, []byte(c.data), 0o600); err != nil {
			t.Fatal(err)
		}
		_, _, err := ReadFile(path, 100)
		e, ok := errors.AsType[*fault.Error](err)
		if !ok || e.Code != "bad-encoding" || e.Path != path || e.Line != c.line || !strings.Contains(e.Message, c.says) {
			t.Errorf("%q: %v", c.data, err)
		}
	}
}

func TestEveryEncodingRoundTrips(t *testing.T) {
	encodings := []Encoding{{}, {marked: true}, {utf16: true}, {true, true, false}, {true, false, true}, {true, true, true}}
	rapid.Check(t, func(t *rapid.T) {
		enc := rapid.SampledFrom(encodings).Draw(t, "encoding")
		want := "ab" + strings.Repeat(rapid.String().Draw(t, "text"), rapid.SampledFrom([]int{1, 5000}).Draw(t, "times"))
		data := enc.Encode([]byte(want))
		if got, gotEnc, err := Decode(data); err != nil || string(got) != want || gotEnc != enc {
			t.Fatalf("Decode gave %+v, %v", gotEnc, err)
		}
		if got, err := io.ReadAll(NewReader(bytes.NewReader(data))); err != nil || string(got) != want {
			t.Fatalf("the stream differs: %v", err)
		}
	})
}

func TestReaderDeliversWhatCameBeforeAnError(t *testing.T) {
	broken := errors.New("broken")
	got, err := io.ReadAll(NewReader(io.MultiReader(strings.NewReader("a\n\xc3"), iotest.ErrReader(broken))))
	if string(got) != "a\n" || !errors.Is(err, broken) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestReaderDoesNotWaitAfterAShortLine(t *testing.T) {
	rest := strings.NewReader("more")
	n, err := NewReader(io.MultiReader(strings.NewReader("y\n"), rest)).Read(make([]byte, 10))
	if n != 2 || err != nil || rest.Len() != 4 {
		t.Errorf("got %d, %v, with %d bytes unread", n, err, rest.Len())
	}
}

func TestLineEnd(t *testing.T) {
	for s, want := range map[string]string{"": "\n", "a\n": "\n", "a\r\nb": "\r\n", "a\r\nb\nc\n": "\n", "a\nb\r\nc\r\n": "\r\n"} {
		if got := LineEnd([]byte(s)); got != want {
			t.Errorf("LineEnd(%q) = %q", s, got)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for data := range accepted {
		f.Add([]byte(data))
	}
	for _, c := range refused {
		f.Add([]byte(c.data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		want, enc, wantErr := Decode(data)
		if wantErr == nil && !bytes.Equal(enc.Encode(want), data) {
			t.Fatal("Encode is not the inverse of Decode")
		}
		for _, chunks := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.DataErrReader} {
			got, err := io.ReadAll(NewReader(chunks(bytes.NewReader(data))))
			if (err == nil) != (wantErr == nil) || err == nil && !bytes.Equal(got, want) || err != nil && err.Error() != wantErr.Error() {
				t.Fatalf("streamed %q, %v; want %q, %v", got, err, want, wantErr)
			}
		}
	})
}
