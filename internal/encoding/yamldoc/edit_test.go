package yamldoc

import (
	"strings"
	"testing"
	"unicode/utf16"
)

func add(d *Doc) error { return d.Append("keys", []Field{{"id", Str("new")}, {"ok", Flag(true)}}) }

func change(d *Doc) error { return d.SetItem("keys", 0, []Field{{"ok", Flag(true)}, {"at", Nil()}}) }

func rename(d *Doc) error { return d.Set(Field{"name", Str("1.10")}) }

var edits = []struct {
	edit          func(*Doc) error
	before, after string
}{
	{add, "a: é\n# end\n", "a: é\n# end\nkeys:\n  - id: new\n    ok: true\n"},
	{add, "---\na:\n- 1\n...\n# c\n", "---\na:\n- 1\nkeys:\n- id: new\n  ok: true\n...\n# c\n"},
	{add, "a:\n    b: 1", "a:\n    b: 1\nkeys:\n    - id: new\n      ok: true"},
	{add, "keys:\nb: 1\n", "keys:\n  - id: new\n    ok: true\nb: 1\n"},
	{add, "keys: ~\n", "keys:\n  - id: new\n    ok: true\n"},
	{add, "keys: []  # none\nb: 1\n", "keys:  # none\n  - id: new\n    ok: true\nb: 1\n"},
	{add, "keys:\n-   id: 鍵 # c\n    # own\n\n# next\nb: 1\n", "keys:\n-   id: 鍵 # c\n    # own\n-   id: new\n    ok: true\n\n# next\nb: 1\n"},
	{add, "keys:\n  - {id: a,\n     b: '}'}  # c\n", "keys:\n  - {id: a,\n     b: '}'}  # c\n  - id: new\n    ok: true\n"},
	{add, "keys:\n  - a: |+\n      # x\n\nb: 1\n", "keys:\n  - a: |+\n      # x\n\n  - id: new\n    ok: true\nb: 1\n"},
	{add, "keys: [{id: é}] # c\n", "keys: [{id: é}, {id: new, ok: true}] # c\n"},
	{add, "keys: [\n  {id: a} # c\n  ]\n", "keys: [\n  {id: a}, # c\n  {id: new, ok: true}\n  ]\n"},
	{add, "keys: [\n  {id: a}, # c\n  ]\n", "keys: [\n  {id: a}, # c\n  {id: new, ok: true},\n  ]\n"},
	{add, "keys: [ # c\n  ]\n", "keys: [{id: new, ok: true} # c\n  ]\n"},
	{add, "{\"a\": 1}\n", "{\"a\": 1, keys: [{id: new, ok: true}]}\n"},
	{add, "{keys: null}\n", "{keys: [{id: new, ok: true}]}\n"},
	{change, "keys:\n  - é: 🔑\n    ok:   false  # c\n  - ok: false\n", "keys:\n  - é: 🔑\n    ok:   true  # c\n    at: null\n  - ok: false\n"},
	{change, "keys:\n- ok:\n", "keys:\n- ok: true\n  at: null\n"},
	{change, "keys:\n- {é: \"🔑\", ok: no,\n   b: 1, c: 2} # c\n", "keys:\n- {é: \"🔑\", ok: true,\n   b: 1, c: 2, at: null} # c\n"},
	{change, "keys: [{}]\n", "keys: [{ok: true, at: null}]\n"},
	{change, "a: &f false\nkeys:\n- at: ~\n  ok: *f\n", "a: &f false\nkeys:\n- at: ~\n  ok: true\n"},
	{rename, "name: 'a' # c\n", "name: \"1.10\" # c\n"},
	{rename, "name: '1.10'\n", "name: '1.10'\n"},
	{rename, "name: >\n  a\n  b\n\nc: 1\n", "name: \"1.10\"\n\nc: 1\n"},
	{rename, "  a: 1\n", "  a: 1\n  name: \"1.10\"\n"},
	{rename, "# c\n", "# c\nname: \"1.10\"\n"},
}

// savedAs holds ways in which an editor may have saved a file.
var savedAs = []func(string) string{
	func(s string) string { return s },
	func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
	func(s string) string { return "\ufeff" + s },
	func(s string) string {
		var out []byte
		for _, u := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(s, "\n", "\r\n"))) {
			out = append(out, byte(u), byte(u>>8))
		}
		return string(out)
	},
}

func TestEdits(t *testing.T) {
	for _, c := range edits {
		for _, save := range savedAs {
			d := mustParse(t, save(c.before))
			if err := c.edit(d); err != nil {
				t.Errorf("%q: %v", save(c.before), err)
			} else if got := string(d.Bytes()); got != save(c.after) {
				t.Errorf("got  %q\nwant %q", got, save(c.after))
			}
		}
	}
}

func TestRefusedEdits(t *testing.T) {
	twice := []Field{{"a", Str("x")}, {"a", Str("y")}}
	for _, c := range []struct {
		edit         func(*Doc) error
		src, message string
	}{
		{add, "keys: 1\n", "not a list"},
		{add, "a: &l []\nkeys: *l\n", "alias"},
		{add, "keys: &l [a]\nb: *l\n", "more than this change"},
		{add, "a: |\n  no final line break", "more than this change"},
		{change, "keys: []\n", "no item 1"},
		{change, "keys: [a]\n", "not a mapping"},
		{change, "a: &k {}\nkeys: [*k]\n", "alias"},
		{change, "keys:\n- ok: &f false\n- ok: *f\n", "more than this change"},
		{rename, "name: [a]\n", "not a single value"},
		{func(d *Doc) error { return d.Set(Field{"a", Str("\xff")}) }, "", "more than this change"},
		{func(d *Doc) error { return d.Append("keys", nil) }, "", "no fields"},
		{func(d *Doc) error { return d.Append("keys", twice) }, "", "already on line"},
		{func(d *Doc) error { return d.SetItem("keys", 0, twice) }, "keys: [{a: 1}]", "twice"},
	} {
		d := mustParse(t, c.src)
		if e := wantFault(t, c.edit(d), "cannot-edit"); !strings.Contains(e.Message, c.message) {
			t.Errorf("%q: %v", c.src, e)
		}
		if string(d.Bytes()) != c.src || !d.Root().equal(mustParse(t, c.src).Root()) {
			t.Errorf("%q: a refused edit changed the document", c.src)
		}
	}
}

func TestQuoting(t *testing.T) {
	for _, s := range []string{"key-1a", "ML-DSA-65", "+Ab/c==", "12ab", "0bad", "two words", "é"} {
		if got := Str(s).source(); got != s {
			t.Errorf("%s is written as %s", s, got)
		}
	}
	for _, s := range []string{"", "No", "y", "null", "~", "1e5", "0123", "1_000", "0x1f", "0b1", "1:30", "+.inf", "2026-05-24", "a,b", "a #b", "a ", "*a", "-"} {
		if got := Str(s).source(); got != `"`+s+`"` {
			t.Errorf("%s is written as %s", s, got)
		}
	}
}
