package yamldoc

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

func mustParse(t fataler, src string) *Doc {
	t.Helper()
	d, err := Parse("ATOMS.yml", []byte(src))
	if err != nil {
		t.Fatalf("%v in %q", err, src)
	}
	return d
}

func wantFault(t fataler, err error, code string) *fault.Error {
	t.Helper()
	e, ok := errors.AsType[*fault.Error](err)
	if !ok || e.Kind != fault.Malformed || e.Code != code || e.Path != "ATOMS.yml" || strings.Contains(e.Message, "\n") {
		t.Fatalf("got %#v, want one line of %s", err, code)
	}
	return e
}

func TestScalars(t *testing.T) {
	for src, want := range map[string]string{
		"1.10": "1.10", "2026-05-24": "2026-05-24", "0012": "0012", "12e345": "12e345", "yes": "yes",
		`"null"`: "null", `"true"`: "true", "!!str true": "true", `'it''s'`: "it's", `"a\"\u00e9"`: `a"é`,
		"a\n  b # c": "a b", ">-\n  a\n  # b": "a # b", "&x a": "a", `""`: "",
	} {
		n := mustParse(t, "é: 1\r\nv: "+src+"\r\n").Root().Get("v")
		if _, isBool := n.Bool(); n.Kind() != Scalar || n.Text() != want || n.Line() != 2 || isBool {
			t.Errorf("%s: got %s %q on line %d, boolean %t", src, n.Kind(), n.Text(), n.Line(), isBool)
		}
	}
}

func TestNodes(t *testing.T) {
	root := mustParse(t, "z: &l [True, false]\nb:\n404: ~\nd: *l\n").Root()
	if got := root.Keys(); !slices.Equal(got, []string{"z", "b", "404", "d"}) {
		t.Errorf("keys: %q", got)
	}
	list := root.Get("d")
	if list.Line() != 4 || len(list.Items()) != 2 {
		t.Fatalf("alias: %+v", list)
	}
	for i, item := range list.Items() {
		if v, ok := item.Bool(); !ok || v != (i == 0) {
			t.Errorf("item %d: %t, %t", i, v, ok)
		}
	}
	if root.Get("b").Kind() != Null || root.Get("404").Kind() != Null || root.Get("404").Text() != "" {
		t.Error("a null is not null")
	}
	if root.Items() != nil || list.Keys() != nil || list.Get("x").Get("y").Kind() != Missing {
		t.Error("the wrong kind gave a value")
	}
	for _, src := range []string{"", "# c", "---\n", "---\n...\n", "{}"} {
		if n := mustParse(t, src).Root(); n.Kind() != Map || len(n.Keys()) != 0 {
			t.Errorf("%q is not an empty mapping", src)
		}
	}
	mustParse(t, "a: "+nested(maxDepth-1, ""))
}

func nested(depth int, inner string) string {
	return strings.Repeat("[", depth) + inner + strings.Repeat("]", depth)
}

func aliasBomb() string {
	src := "a0: &a0 lol\n"
	for i := range 30 {
		src += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d,", i), 10))
	}
	return src
}

var refusals = []struct {
	src     string
	line    int
	message string
}{
	{"a: 1\nb: 2\n'a': 3\n", 3, "already on line 1"},
	{"a: {b: 1,\n  \"\\x62\": 2}\n", 2, "already on line 1"},
	{"a: 1\n---\nb: 2\n", 2, "second YAML document"},
	{"a: 1\n---\n", 2, "second YAML document"},
	{"a: &x {b: 1}\nc:\n  <<: *x\n", 3, "merge"},
	{"a: !secret x\n", 1, "tag"},
	{"a: !!binary aGk=\n", 1, "tag"},
	{"a: 1\nb: ! true\n", 2, "may differ"},
	{"%YAML 1.1\n---\na: 1\n", 1, "directives"},
	{"a: &x 1\nb: &x 2\n", 2, "twice"},
	{"a: &x\n  - *x\n", 2, "own anchor"},
	{"a: 1\nb: *x\nc: 2\n", 2, "unknown anchor"},
	{"a: &x b\n*x : 1\n", 2, "must be a name"},
	{"[a]: 1\n", 1, "must be a name"},
	{"? a\n: 1\n", 1, "may differ"},
	{"a: {?b: 1}\n", 1, "may differ"},
	{"a: {revoked:true}\n", 1, "may differ"},
	{"a: [b:]\n", 1, "may differ"},
	{"1: a\n0x1: b\n", 2, "as text"},
	{"on: a\n", 1, "as text"},
	{"a: 1\n# c\u2028b: 2\n", 2, "U+2028"},
	{"# c\u0085b: 2\n", 1, "U+0085"},
	{"# c\rb: 2\n", 1, "U+000D"},
	{"a: 1\n\ufeffb: 2\n", 2, "U+FEFF"},
	{"a: 1\nb: \xe9\n", 2, "not UTF-8"},
	{"- a\n", 1, "not a list"},
	{"null\n", 1, "not null"},
	{"a: b: c\n", 1, "invalid YAML"},
	{"# c\na:\n  - 1\n  - 2\n b: 3\nc: 4\n", 5, "invalid YAML"},
	{"a: 1\nb: \"x\nc: 2\n", 2, "invalid YAML"},
	{"a: 1\nb:\n\tc: 2", 3, "invalid YAML"},
	{"a: " + nested(maxDepth, ""), 1, "nested"},
	{"a: &x " + nested(40, "") + "\nb: " + nested(40, "*x"), 2, "nested"},
	{aliasBomb(), 7, "aliases stand for"},
}

func TestRefusals(t *testing.T) {
	for _, c := range refusals {
		t.Run(c.message, func(t *testing.T) {
			_, err := Parse("ATOMS.yml", []byte(c.src))
			if e := wantFault(t, err, "bad-yaml"); e.Line != c.line || !strings.Contains(e.Message, c.message) {
				t.Errorf("%.60q: got %v, want line %d", c.src, e, c.line)
			}
		})
	}
	_, err := Parse("ATOMS.yml", make([]byte, maxSize+1))
	if e := wantFault(t, err, "bad-yaml"); !strings.Contains(e.Message, "larger") {
		t.Error(e)
	}
}

func TestRealManifest(t *testing.T) {
	data, err := os.ReadFile(testenv.Vectors(t, "atoms", "catalog", "ATOMS.yml"))
	if err != nil {
		t.Fatal(err)
	}
	d := mustParse(t, string(data))
	rule := d.Root().Get("signing").Get("quorum_rules").Get("governance/*")
	if line := strings.Split(string(data), "\n")[rule.Line()-1]; rule.Kind() != Scalar || !strings.HasSuffix(line, `"`+rule.Text()+`"`) {
		t.Errorf("got %q for %q", rule.Text(), line)
	}
	if err := add(d); err != nil {
		t.Fatal(err)
	}
	if got := string(d.Bytes()); got != string(data)+"keys:\n  - id: new\n    ok: true\n" {
		t.Error(got)
	}
}

func BenchmarkParse(b *testing.B) {
	for _, keys := range []int{2, 1000, 4000} {
		data := []byte("name: bench\nkeys:\n")
		for i := range keys {
			data = fmt.Appendf(data, "  - id: key-%d\n    role: editor\n    algorithm: ML-DSA-65\n    fingerprint: %064[1]x\n"+
				"    created_at: \"2026-05-24T00:00:00Z\"\n    expires_at: null\n    revoked: false\n    backend: file\n    public_key: %s\n",
				i, strings.Repeat("Ab+/", 651))
		}
		b.Run(fmt.Sprint(keys, "keys"), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				if _, err := Parse("ATOMS.yml", data); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestWhatPastingLeavesIsNamed(t *testing.T) {
	for src, cause := range map[string]string{
		"```yaml\nname: acme\n```\n":       "Markdown fence",
		"name: acme\nkeys:\n\t- a\n":       "line 3 is indented with a tab",
		"name: acme\nsalt:\u00a0x\nb: c\n": "line 2 has a no-break space",
	} {
		_, err := Parse("ATOMS.yml", []byte(src))
		if hint := wantFault(t, err, "bad-yaml").Hint; !strings.Contains(hint, cause) {
			t.Errorf("%q: the hint is %q", src, hint)
		}
	}
}
