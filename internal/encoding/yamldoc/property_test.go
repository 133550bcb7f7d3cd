package yamldoc

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"pgregory.net/rapid"
)

func pick(t *rapid.T, options ...string) string { return rapid.SampledFrom(options).Draw(t, "pick") }

// drawManifest returns a file whose list of keys is in any of the usual styles.
func drawManifest(t *rapid.T) string {
	comment := func() string { return pick(t, "", "  # é: [🔑", " #") }
	value := func() string { return pick(t, "x", "鍵 é", `"a, \"}"`, "'# it''s'", "false", "~", "") }
	flowItem := func() string {
		return "{a: " + value() + pick(t, ", ", ","+comment()+"\n      ") + "b: " + value() + pick(t, "", ",", "\n      ") + "}"
	}
	src := pick(t, "", "---\n", "# 🔑\n---\n") + pick(t, "", "name: é\n", "text: |\n  keys:\n  # é\n\n")
	count := rapid.IntRange(1, 3).Draw(t, "count")
	switch pick(t, "absent", "vacant", "flow", "block") {
	case "vacant":
		src += "keys:" + pick(t, "", " null", " []", " [ ]") + comment() + "\n"
	case "flow":
		src += "keys: ["
		for i := range count {
			src += pick(t, "", comment()+"\n  ") + flowItem()
			if i < count-1 || rapid.Bool().Draw(t, "comma") {
				src += ","
			}
		}
		src += pick(t, "", comment()+"\n  ") + "]" + comment() + "\n"
	case "block":
		src += "keys:" + comment() + "\n"
		indent := pick(t, "", "  ", "    ")
		for range count {
			gap := pick(t, " ", "   ")
			src += indent + "-" + gap + pick(t, flowItem(), "a: "+value()+comment()+"\n "+indent+gap+"b:   "+value()) + comment() + "\n"
			src += pick(t, "", "\n", "# c\n", "         # c\n")
		}
	}
	src += pick(t, "", "\n# next\nlast:\n  - 1\n")
	if src != "" {
		src += pick(t, "", "# end\n", "...\n")
	}
	if !strings.HasSuffix(src, "# é\n\n") && rapid.Bool().Draw(t, "unterminated") {
		src = strings.TrimSuffix(src, "\n")
	}
	return src
}

func drawField(t *rapid.T, key string) (Field, any) {
	switch pick(t, "text", "tricky", "flag", "null") {
	case "flag":
		b := rapid.Bool().Draw(t, "flag")
		return Field{key, Flag(b)}, b
	case "null":
		return Field{key, Nil()}, nil
	case "tricky":
		s := rapid.StringOfN(rapid.RuneFrom([]rune("01_.e+-xob: #")), 0, 5, -1).Draw(t, "tricky")
		return Field{key, Str(s)}, s
	}
	s := rapid.String().Draw(t, "text")
	return Field{key, Str(s)}, s
}

// load reads a document with the library's own decoder, types and all.
func load(t fataler, data []byte) map[string]any {
	var m map[string]any
	if err := yaml.Unmarshal(data, &m); err != nil {
		t.Fatalf("%v in %q", err, data)
	}
	if m == nil {
		return map[string]any{}
	}
	return m
}

// survives reports whether the bytes of before are all in after, in order.
func survives(before, after string) bool {
	for _, b := range []byte(before) {
		i := strings.IndexByte(after, b)
		if i < 0 {
			return false
		}
		after = after[i+1:]
	}
	return true
}

// without returns the source less the given values, which an edit may replace.
func without(d *Doc, values ...Node) string {
	src := d.src
	slices.SortFunc(values, func(a, b Node) int { return b.start - a.start })
	for _, n := range values {
		src = strings.TrimRight(src[:n.start], blanks) + src[n.end:]
	}
	return src
}

func TestEditsFollowAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := mustParse(t, rapid.SampledFrom(savedAs).Draw(t, "saved")(drawManifest(t)))
		model, enc, crlf := load(t, d.Bytes()), d.enc, strings.Contains(d.src, "\r\n")
		for range 6 {
			first, v1 := drawField(t, pick(t, "a", "b", "c"))
			second, v2 := drawField(t, pick(t, "d", "no", "x: y"))
			items, _ := model["keys"].([]any)
			list, before := d.Root().Get("keys"), d.src
			var err error
			kept := before
			switch op := pick(t, "append", "item", "set"); {
			case op == "set":
				kept, model[first.Key] = without(d, d.Root().Get(first.Key)), v1
				err = d.Set(first)
			case op == "item" && len(items) > 0:
				i := rapid.IntRange(0, len(items)-1).Draw(t, "index")
				item := items[i].(map[string]any)
				item[first.Key], item[second.Key] = v1, v2
				kept = without(d, list.items[i].Get(first.Key), list.items[i].Get(second.Key))
				err = d.SetItem("keys", i, []Field{first, second})
			default:
				if len(items) == 0 {
					kept = without(d, list)
				}
				model["keys"] = append(items, map[string]any{first.Key: v1, second.Key: v2})
				err = d.Append("keys", []Field{first, second})
			}
			switch {
			case err != nil:
				t.Fatalf("%v in %q", err, before)
			case !reflect.DeepEqual(load(t, d.Bytes()), model):
				t.Fatalf("%q does not read as %v", d.src, model)
			case !survives(kept, d.src), d.enc != enc:
				t.Fatalf("%q lost bytes of %q", d.src, before)
			case crlf && strings.Count(d.src, "\n") != strings.Count(d.src, "\r\n"):
				t.Fatalf("%q mixes line ends", d.src)
			}
		}
	})
}

func FuzzEdit(f *testing.F) {
	for _, c := range edits {
		f.Add(c.before, "x")
		f.Add(savedAs[1](c.after), "1e5")
	}
	for _, c := range refusals {
		f.Add(c.src, "é\n")
	}
	f.Fuzz(func(t *testing.T, src, value string) {
		if _, err := Parse("ATOMS.yml", []byte(src)); err != nil {
			if e := wantFault(t, err, "bad-yaml"); e.Line < 1 {
				t.Fatalf("no line: %v", e)
			}
			return
		}
		fields := []Field{{"id", Str(value)}, {"ok", Nil()}}
		for i, edit := range []func(*Doc) (Node, error){
			func(d *Doc) (Node, error) { err := d.Set(fields[0]); return d.root, err },
			func(d *Doc) (Node, error) {
				if err := d.Append("keys", fields); err != nil {
					return Node{}, err
				}
				return d.root.Get("keys").last(), nil
			},
			func(d *Doc) (Node, error) {
				if err := d.SetItem("keys", 0, fields); err != nil {
					return Node{}, err
				}
				return d.root.Get("keys").items[0], nil
			},
		} {
			d := mustParse(t, src)
			if edited, err := edit(d); err != nil {
				if e := wantFault(t, err, "cannot-edit"); string(d.Bytes()) != src {
					t.Fatalf("edit %d changed the document, yet failed: %v", i, e)
				}
			} else if edited.Get("id").Text() != value || !mustParse(t, string(d.Bytes())).root.equal(d.root) {
				t.Fatalf("edit %d gave %q", i, d.Bytes())
			}
		}
	})
}
