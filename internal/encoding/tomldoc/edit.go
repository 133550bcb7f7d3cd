package tomldoc

import (
	"maps"
	"math"
	"reflect"
	"slices"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

// A Field is a key with a string value.
type Field struct{ Key, Value string }

// SetString sets a top-level key. If the key exists, only its value's bytes
// change. Otherwise a line is added below the key after, or failing that below
// the last top-level key, with its '=' aligned like that key's.
func (d *Doc) SetString(key, value, after string) error {
	f, target := Field{key, value}, []step{{key: key}}
	if err := d.checkFields(target, f); err != nil {
		return err
	}
	l := newLayout(d.text)
	top := l.sections[0]
	if pair, ok := top.pair(key); ok {
		l.setValue(pair, d.Root().Get(key), value)
	} else if pair, ok := top.pair(after); ok {
		l.addAfter(pair, f)
	} else if len(top.pairs) > 0 {
		l.addAfter(top.last(), f)
	} else {
		l.addAfter(statement{end: l.topEnd()}, f)
	}
	want := maps.Clone(d.root)
	want[key] = value
	return d.apply(l, want, target, "write it as one key = value line above the first table")
}

// SetTable makes [parent."name"] hold exactly these fields. A new table goes at
// the end, after a blank line. In an existing one, values are replaced in
// place, missing keys are added and all else is removed.
func (d *Doc) SetTable(parent, name string, fields []Field) error {
	target := []step{{key: parent}, {key: name}}
	if err := d.checkFields(target, fields...); err != nil {
		return err
	}
	content := table{}
	for _, f := range fields {
		if _, repeated := content[f.Key]; repeated {
			return d.uneditable(target, "the key "+formatKey(f.Key)+" is given twice")
		}
		content[f.Key] = f.Value
	}
	l := newLayout(d.text)
	found := false
	for _, s := range l.sectionsUnder(parent, name) {
		if len(s.key) > len(target) {
			l.remove(s)
		} else {
			l.refill(s, d.Root().Get(parent).Get(name), fields)
			found = true
		}
	}
	if !found {
		l.appendTable(parent, name, fields)
	}
	siblings := table{}
	maps.Copy(siblings, d.Root().Get(parent).table())
	siblings[name] = content
	want := maps.Clone(d.root)
	want[parent] = siblings
	return d.apply(l, want, target, tableHint(target))
}

// RemoveTable removes [parent."name"], if it exists, and its subtables: each
// from its header to its last key, with one blank line above it. Comments
// before the header and below the last key stay.
func (d *Doc) RemoveTable(parent, name string) error {
	if d.Root().Get(parent).Get(name).Kind() == Missing {
		return nil
	}
	l := newLayout(d.text)
	for _, s := range l.sectionsUnder(parent, name) {
		l.remove(s)
	}
	siblings := maps.Clone(d.Root().Get(parent).table())
	delete(siblings, name)
	want := maps.Clone(d.root)
	want[parent] = siblings
	hasHeader := slices.ContainsFunc(l.sections, func(s section) bool { return slices.Equal(s.key, []string{parent}) })
	if len(siblings) == 0 && !hasHeader {
		delete(want, parent)
	}
	target := []step{{key: parent}, {key: name}}
	return d.apply(l, want, target, tableHint(target))
}

func (l *layout) sectionsUnder(parent, name string) []section {
	return slices.DeleteFunc(slices.Clone(l.sections), func(s section) bool {
		return len(s.key) < 2 || s.key[0] != parent || s.key[1] != name
	})
}

func (l *layout) setValue(pair statement, old Value, value string) {
	if s, ok := old.Str(); !ok || s != value {
		l.replace(pair.value, pair.valueEnd, quote(value))
	}
}

func (l *layout) refill(s section, old Value, fields []Field) {
	for _, pair := range s.pairs {
		if !slices.ContainsFunc(fields, func(f Field) bool { return slices.Equal(pair.key, []string{f.Key}) }) {
			l.replace(pair.start, pair.end, "")
		}
	}
	for _, f := range fields {
		if pair, ok := s.pair(f.Key); ok {
			l.setValue(pair, old.Get(f.Key), f.Value)
		} else {
			l.addAfter(s.last(), f)
		}
	}
}

func (l *layout) appendTable(parent, name string, fields []Field) {
	add := func(line string) { l.replace(len(l.text), len(l.text), line+l.eol) }
	if len(l.text) > 0 {
		add("")
	}
	add("[" + formatKey(parent) + "." + quote(name) + "]")
	width := 0
	for _, f := range fields {
		width = max(width, utf8.RuneCountInString(formatKey(f.Key))+1)
	}
	for _, f := range fields {
		add(formatPair(f, width, " "))
	}
}

// apply adopts the edited text if it holds exactly the wanted values.
func (d *Doc) apply(l *layout, want table, target []step, hint string) error {
	next, err := Parse(d.path, d.enc.Encode(l.result()))
	if err != nil {
		if e := fault.From(err, fault.Malformed, "bad-toml"); e.Code == "too-large" {
			return d.uneditable(target, "afterwards "+e.Message)
		}
	}
	if err != nil || !equal(next.root, want) {
		return d.uneditable(target, "it is written in a form that cannot be changed in place, such as an inline table or dotted keys").
			WithHint("%s", hint)
	}
	*d = *next
	return nil
}

func (d *Doc) checkFields(target []step, fields ...Field) error {
	if slices.ContainsFunc(target, func(s step) bool { return !utf8.ValidString(s.key) }) ||
		slices.ContainsFunc(fields, func(f Field) bool { return !utf8.ValidString(f.Key) || !utf8.ValidString(f.Value) }) {
		return d.uneditable(target, "the new text is not valid UTF-8")
	}
	return nil
}

func (d *Doc) uneditable(target []step, why string) *fault.Error {
	return fault.New(fault.Malformed, "uneditable-toml", "cannot edit %s: %s", formatPath(target), why).At(d.path, d.lineOf(target))
}

func tableHint(target []step) string {
	return "give each table under " + formatPath(target[:1]) + " a header of its own, like [" + formatPath(target) + "]"
}

// equal is [reflect.DeepEqual], except that NaN equals itself.
func equal(a, b any) bool {
	switch a := a.(type) {
	case table:
		b, ok := b.(table)
		return ok && maps.EqualFunc(a, b, equal)
	case array:
		b, ok := b.(array)
		return ok && slices.EqualFunc(a, b, equal)
	case float64:
		b, ok := b.(float64)
		return ok && math.Float64bits(a) == math.Float64bits(b)
	}
	return reflect.DeepEqual(a, b)
}
