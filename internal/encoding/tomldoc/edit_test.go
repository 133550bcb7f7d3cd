package tomldoc

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func setString(d *Doc) error   { return d.SetString("key", "v", "id") }
func setTable(d *Doc) error    { return d.SetTable("s", "k", []Field{{"a", "1"}, {"long", "2"}}) }
func removeTable(d *Doc) error { return d.RemoveTable("s", "k") }

const added = "[s.\"k\"]\na    = \"1\"\nlong = \"2\""

var edits = []struct {
	edit      func(*Doc) error
	src, want string
}{
	{setString, "", "key = \"v\"\n"},
	{setString, "key   = '' # why\n[t]\nkey = 1", "key   = \"v\" # why\n[t]\nkey = 1"},
	{setString, "'key' = [\n1, # one\n] # end", "'key' = \"v\" # end"},
	{setString, "key = 'v'", "key = 'v'"},
	{setString, "  id    = 1 # c\r\nb = 2\r\n", "  id    = 1 # c\r\n  key   = \"v\"\r\nb = 2\r\n"},
	{setString, "a='''\n[t]\n'''\n\n[u]\nid = 1", "a='''\n[t]\n'''\nkey=\"v\"\n\n[u]\nid = 1"},
	{setString, "id = 1", "id = 1\nkey = \"v\""},
	{setString, "# file\n\n# table\n[t]\n", "# file\n\nkey = \"v\"\n# table\n[t]\n"},
	{setTable, "", added + "\n"},
	{setTable, "a = 1 # c", "a = 1 # c\n\n" + added},
	{setTable, "[ s . k ] # c\nlong  = 'x' # d\nold.x = 1\n# e\n[s.k.sub]\n[t]", "[ s . k ] # c\nlong  = \"2\" # d\na     = \"1\"\n# e\n[t]"},
	{setTable, "[s.k]", "[s.k]\na = \"1\"\nlong = \"2\""},
	{setTable, "[s.k.sub]\nx = 1\n", "\n" + added + "\n"},
	{removeTable, "a = 1\n# above\n[s.k] # gone\n# gone\nx = 1\n# below\n[s.j]\n", "a = 1\n# above\n# below\n[s.j]\n"},
	{removeTable, "[s]\n\n[s.k]\n[t]\n[[s.k.sub]]\nx = 1", "[s]\n[t]"},
	{removeTable, "a = '''\n[s.k]\n'''", "a = '''\n[s.k]\n'''"},
}

func TestEdits(t *testing.T) {
	for _, c := range edits {
		d := parse(t, c.src)
		if err := c.edit(d); err != nil || string(d.Bytes()) != c.want {
			t.Errorf("%q became %q, %v; want %q", c.src, d.Bytes(), err, c.want)
		}
	}
}

func TestUneditable(t *testing.T) {
	for _, c := range []struct {
		edit      func(*Doc) error
		src, says string
	}{
		{setString, "[key]", "in place"},
		{setString, "key.a = 1", "in place"},
		{setTable, "s = {}", "in place"},
		{setTable, "s = 1", "in place"},
		{setTable, "[[s]]", "in place"},
		{setTable, "[[s.k]]", "in place"},
		{setTable, "s.k.a = '1'", "in place"},
		{removeTable, "s = { k = {} }", "in place"},
		{removeTable, "s.k.a = 1\n[s.k.sub]", "in place"},
		{func(d *Doc) error { return d.SetString("a", "\xff", "") }, "a = 1", "UTF-8"},
		{func(d *Doc) error { return d.SetTable("s", "k", []Field{{"a", "1"}, {"a", "2"}}) }, "[s]", "twice"},
	} {
		d := parse(t, c.src)
		wantFault(t, c.edit(d), "uneditable-toml", 1, c.says)
		if string(d.Bytes()) != c.src || !equal(d.root, parse(t, c.src).root) {
			t.Errorf("%q was changed", c.src)
		}
	}
}

func TestRealAtoms(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Vectors(t, "atoms", "catalog", "compositions"), "*", "*", "atom.toml"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no atoms: %v", err)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		must(t, err)
		d := parse(t, string(data))
		lifecycle, _ := d.Root().Get("lifecycle").Str()
		_, err = d.AppendCanonical(nil, "signature")
		must(t, err)
		must(t, d.SetString("lifecycle", "published", ""))
		must(t, setTable(d))
		must(t, removeTable(d))
		must(t, d.SetString("lifecycle", lifecycle, ""))
		if !bytes.Equal(d.Bytes(), data) {
			t.Errorf("%s was not restored", path)
		}
	}
}

// drawLines returns whole lines that are easily mistaken for others.
func drawLines(t *rapid.T, prefix string, headers bool) string {
	forms := []string{
		"", " \t", "# [s.k] é", "K = 1 # key = 2", "\t'K'\t=\t\"#\"", "K.x = nan", "K = {a = 1979-05-27T07:32:00+01:00}",
		"K = '''\n[s.k]\nkey = 1\n\n'''", "K = [\n[\"s\"], # ]\n]",
	}
	if headers {
		forms = append(forms, "[K]", "[[ K ]] # c", "[s.K]")
	}
	var b strings.Builder
	for i, form := range rapid.SliceOfN(rapid.SampledFrom(forms), 0, 6).Draw(t, prefix) {
		eol := rapid.SampledFrom([]string{"\n", "\r\n"}).Draw(t, "line end")
		b.WriteString(strings.ReplaceAll(strings.ReplaceAll(form, "K", fmt.Sprint(prefix, i))+"\n", "\n", eol))
	}
	return b.String()
}

func TestEditsLeaveOtherBytesAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		_, enc, err := text.Decode([]byte(rapid.SampledFrom([]string{"", "\ufeff", "\xff\xfe", "\xfe\xff"}).Draw(t, "mark")))
		must(t, err)
		before, after := drawLines(t, "a", false)+"id  = ", " # c\n"+drawLines(t, "b", true)
		if rapid.Bool().Draw(t, "no last newline") {
			after = strings.TrimRight(after, "\r\n")
		}
		d := parse(t, string(enc.Encode([]byte(before+"''"+after))))
		value, name := "x"+rapid.String().Draw(t, "value"), "x"+rapid.String().Draw(t, "name")
		must(t, d.SetString("id", value, ""))
		want := enc.Encode([]byte(before + quote(value) + after))
		if !bytes.Equal(d.Bytes(), want) {
			t.Fatalf("got %q", d.text)
		}
		must(t, d.SetTable("s", name, []Field{{name, "old"}, {"b", value}}))
		must(t, d.SetTable("s", name, []Field{{name, value}, {"c", ""}}))
		if got, _ := d.Root().Get("s").Get(name).Get(name).Str(); got != value || !bytes.HasPrefix(d.Bytes(), want) {
			t.Fatalf("got %q", d.text)
		}
		must(t, d.RemoveTable("s", name))
		if !bytes.Equal(d.Bytes(), want) {
			t.Fatalf("got %q", d.text)
		}
		old := string(d.text)
		must(t, setString(d))
		line := "key = \"v\"" + text.LineEnd([]byte(old))
		if after == " # c" {
			line = text.LineEnd([]byte(old)) + "key = \"v\""
		}
		if got := string(d.text); len(got) != len(old)+len(line) || strings.Replace(got, line, "", 1) != old {
			t.Fatalf("got %q", got)
		}
	})
}

func FuzzDoc(f *testing.F) {
	f.Add(sample)
	for _, c := range edits {
		f.Add(c.src)
	}
	f.Fuzz(func(t *testing.T, src string) {
		d, err := Parse("", []byte(src))
		if err != nil {
			return
		}
		if path := d.Root().find(nil, func(path []step, _ Value) bool { return len(path) > 0 && d.lineOf(path) == 0 }); path != nil {
			t.Fatalf("%s has no line", formatPath(path))
		}
		if got, err := d.AppendCanonical(nil, "s"); err == nil {
			want := jsontext.Value(bytes.Clone(got))
			if err := want.Canonicalize(); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%s is not canonical: %v", got, err)
			}
		}
		for _, edit := range []func(*Doc) error{setString, setTable, removeTable} {
			d := parse(t, src)
			err := edit(d)
			if err != nil && string(d.Bytes()) != src {
				t.Fatal("a failed edit changed the document")
			}
			if err != nil && d.Root().Get("s").Kind() == Missing && d.Root().Get("key").Kind() == Missing {
				t.Fatalf("nothing was in the way: %v", err)
			}
			if once := d.Bytes(); err == nil && (edit(d) != nil || !bytes.Equal(once, d.Bytes())) {
				t.Fatal("repeating an edit changed the document")
			}
		}
	})
}
