package tomldoc

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/pelletier/go-toml/v2"
	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/fault"
)

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parse(t rapid.TB, src string) *Doc {
	t.Helper()
	d, err := Parse("atom.toml", []byte(src))
	must(t, err)
	return d
}

func wantFault(t *testing.T, err error, code string, line int, says string) {
	t.Helper()
	e, ok := errors.AsType[*fault.Error](err)
	if !ok || e.Kind != fault.Malformed || e.Code != code || e.Path != "atom.toml" || e.Line != line || !strings.Contains(e.Message, says) {
		t.Errorf("got %v, want %s on line %d saying %q", err, code, line, says)
	}
}

const sample = `# comment
s = """
[fake]
"""
n = 0x10
f = nan
b = true
d = 2026-05-24
a = [1, "x"]
i = { x = 1 }
[p."q.r"]
k.l = 1
[p]
[[list]]
[[list]]
`

func TestValues(t *testing.T) {
	root := parse(t, sample).Root()
	var kinds []string
	for _, key := range append(root.Keys(), "absent") {
		kinds = append(kinds, key+":"+root.Get(key).Kind().String())
	}
	if got := strings.Join(kinds, " "); got != "a:array b:boolean d:date or time f:float i:table list:array n:integer p:table s:string absent:missing" {
		t.Error(got)
	}
	s, _ := root.Get("a").Items()[1].Str()
	n, _ := root.Get("n").Int()
	b, _ := root.Get("b").Bool()
	if _, wrong := root.Get("n").Get("x").Str(); s != "x" || n != 16 || !b || wrong {
		t.Errorf("got %q, %d, %v, %v", s, n, b, wrong)
	}
}

func TestLine(t *testing.T) {
	d := parse(t, sample)
	for path, want := range map[string]int{
		"": 0, "fake": 0, "s": 2, "n": 5, "i x": 10, "p": 13, "p q.r": 11, "p q.r k l": 12, "p q.r absent": 11, "list": 14,
	} {
		if got := d.Line(strings.Fields(path)...); got != want {
			t.Errorf("Line(%s) = %d, want %d", path, got, want)
		}
	}
}

func nested(n int) string { return "\na = " + strings.Repeat("[", n) + strings.Repeat("]", n) }

func manyKeys(n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, "k%d = '=.'\n", i)
	}
	return b.String()
}

func TestRefusals(t *testing.T) {
	parse(t, nested(maxDepth))
	parse(t, manyKeys(maxKeys))
	for _, c := range []struct {
		src, code string
		line      int
	}{
		{"a = 1\nb = ", "bad-toml", 2},
		{"a = 1\n\na = 2", "bad-toml", 3},
		{"[s.k]\n[s.\"k\"]", "bad-toml", 2},
		{"a = '''\r\r\n'''", "bad-toml", 1},
		{`a = "\ud800"`, "bad-toml", 1},
		{"\na = 'caf\xe9'", "bad-encoding", 2},
		{nested(maxDepth + 1), "too-deep", 2},
		{nested(1 << 20), "too-deep", 2},
		{"\n[" + strings.Repeat("a.", maxDepth) + "a]", "too-deep", 2},
		{strings.Repeat("a.", 10*maxKeys) + "a = 1", "too-large", 1},
		{manyKeys(maxKeys + 1), "too-large", maxKeys + 1},
	} {
		_, err := Parse("atom.toml", []byte(c.src))
		wantFault(t, err, c.code, c.line, "")
	}
}

func TestAStrayCharacterIsNamedWhole(t *testing.T) {
	_, err := Parse("a.toml", []byte("a = 1\nb =\u00a0\"x\"\n"))
	if err == nil || !strings.Contains(err.Error(), "U+00A0") {
		t.Errorf("got %v, want the no-break space to be named", err)
	}
}

func TestCanonical(t *testing.T) {
	src := `"\ufb33" = -9007199254740991
"😀" = [true, {z = 1, signature = []}]
text = """
<a>&\u2028\r\u001f
é"""
[signature.k]
float = 1.5
`
	want := `>{"text":"<a>&` + "\u2028" + `\r\u001f\né","😀":[true,{"signature":[],"z":1}],"` + "\ufb33" + `":-9007199254740991}`
	for _, src := range []string{src, "\ufeff" + strings.ReplaceAll(src, "\n", "\r\n")} {
		if got, err := parse(t, src).AppendCanonical([]byte(">"), "signature"); err != nil || string(got) != want {
			t.Errorf("got %s, %v", got, err)
		}
	}
}

func TestUnsignable(t *testing.T) {
	for _, c := range []struct {
		src, says string
		line      int
	}{
		{"a = 1\nb = 1.0", "b is a native float", 2},
		{"[t]\n'a b' = 2026-05-24", `t."a b" is a native date`, 2},
		{"a = [\n1,\n9007199254740992]", "a[1] is an integer beyond", 3},
		{"a = -9007199254740992", "a is an integer beyond", 1},
		{"[[t]]\nx = 1\n[[t]]\n[t.u]\nx = 10:00:00", "t[1].u.x is", 5},
	} {
		_, err := parse(t, c.src).AppendCanonical(nil, "signature")
		wantFault(t, err, "unsignable-value", c.line, c.says)
	}
}

func TestNamesSortByUTF16(t *testing.T) {
	names := rapid.StringOfN(rapid.RuneFrom([]rune("aîï\ud7ff\ue000\uffff\U00010000\U0010ffff")), 0, 3, -1)
	rapid.Check(t, func(t *rapid.T) {
		a, b := names.Draw(t, "a"), names.Draw(t, "b")
		if got, want := compareUTF16(a, b), slices.Compare(utf16.Encode([]rune(a)), utf16.Encode([]rune(b))); got != want {
			t.Fatalf("got %d, want %d", got, want)
		}
	})
}

func BenchmarkSignedAtom(b *testing.B) {
	d := parse(b, "id = 'a/b/c'\nversion = '1.0.0'\nlifecycle = 'draft'\ncreated_at = '2026-05-24T00:00:00Z'\n"+
		"[spec]\nclass = 'b'\ntitle = 'A title'\nasset = 'spec.md'\nauthors = ['a', 'b']\n")
	for _, id := range []string{"key-1", "key-2"} {
		must(b, d.SetTable("signature", id, []Field{
			{"algorithm", "ML-DSA-65"}, {"fingerprint", strings.Repeat("f", 64)},
			{"signed_at", "2026-05-24T00:00:00Z"}, {"value", strings.Repeat("Ab+9", 1103)},
		}))
	}
	for name, run := range map[string]func() error{
		"library":   func() error { return toml.Unmarshal(d.Bytes(), &table{}) },
		"Parse":     func() error { _, err := Parse("", d.Bytes()); return err },
		"canonical": func() error { _, err := d.AppendCanonical(make([]byte, 0, 512), "signature"); return err },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := run(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
