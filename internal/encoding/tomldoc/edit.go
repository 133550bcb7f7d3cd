package tomldoc

import (
	"errors"
	"maps"
	"math"
	"reflect"
	"slices"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

// A Field is a key with a string value.
type Field struct {
	Key   string
	Value string
}

// SetString sets a top-level key. If the key exists, only its value's bytes
// change. Otherwise a line is added below the key after, or failing that below
// the last top-level key, with its '=' aligned like that key's.
func (d *Doc) SetString(key, value, after string) error {
	field := Field{Key: key, Value: value}
	target := []step{{key: key}}
	if err := d.checkUTF8(target, field); err != nil {
		return err
	}
	l := newLayout(d.text)
	if pair, ok := l.sections[0].pair(key); ok {
		l.setValue(pair, d.Root().Get(key), value)
	} else {
		l.addAfter(l.topNeighbour(after), field)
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
	if err := d.checkUTF8(target, fields...); err != nil {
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
			l.setFields(s, d.Root().Get(parent).Get(name), fields)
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
	hasHeader := slices.ContainsFunc(l.sections, func(s section) bool { return s.hasKey(parent) })
	if len(siblings) == 0 && !hasHeader {
		delete(want, parent)
	}
	target := []step{{key: parent}, {key: name}}
	return d.apply(l, want, target, tableHint(target))
}

// topNeighbour returns what a new top-level key goes below: the key after, or else the
// last top-level key, or else an empty statement above the first table.
func (l *layout) topNeighbour(after string) statement {
	top := l.sections[0]
	if pair, ok := top.pair(after); ok {
		return pair
	}
	if len(top.pairs) > 0 {
		return top.last()
	}
	return statement{end: l.topEnd()}
}

// sectionsUnder returns the sections of [parent."name"] and of its subtables.
func (l *layout) sectionsUnder(parent, name string) []section {
	var found []section
	for _, s := range l.sections {
		if len(s.key) >= 2 && s.key[0] == parent && s.key[1] == name {
			found = append(found, s)
		}
	}
	return found
}

// setValue replaces a pair's value. One that is already right keeps its spelling.
func (l *layout) setValue(pair statement, old Value, value string) {
	if s, ok := old.Str(); !ok || s != value {
		l.replace(pair.valueStart, pair.valueEnd, quote(value))
	}
}

// setFields makes a section, whose values are old, hold exactly these fields.
func (l *layout) setFields(s section, old Value, fields []Field) {
	for _, pair := range s.pairs {
		wanted := slices.ContainsFunc(fields, func(f Field) bool { return pair.hasKey(f.Key) })
		if !wanted {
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

// appendTable adds [parent."name"] at the end, with the equals signs of its fields aligned.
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
	if e, ok := errors.AsType[*fault.Error](err); ok && e.Code == "too-large" {
		return d.uneditable(target, "afterwards "+e.Message)
	}
	if err != nil || !equal(next.root, want) {
		const why = "it is written in a form that cannot be changed in place, such as an inline table or dotted keys"
		return d.uneditable(target, why).WithHint("%s", hint)
	}
	*d = *next
	return nil
}

// checkUTF8 refuses a name or a field that TOML cannot hold.
func (d *Doc) checkUTF8(target []step, fields ...Field) error {
	isBadStep := func(s step) bool { return !utf8.ValidString(s.key) }
	isBadField := func(f Field) bool { return !utf8.ValidString(f.Key) || !utf8.ValidString(f.Value) }
	if slices.ContainsFunc(target, isBadStep) || slices.ContainsFunc(fields, isBadField) {
		return d.uneditable(target, "the new text is not valid UTF-8")
	}
	return nil
}

func (d *Doc) uneditable(target []step, why string) *fault.Error {
	return fault.New(fault.Malformed, "uneditable-toml", "cannot edit %s: %s", formatPath(target), why).
		At(d.path, d.lineOf(target))
}

func tableHint(target []step) string {
	parent := formatPath(target[:1])
	return "give each table under " + parent + " a header of its own, like [" + formatPath(target) + "]"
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
