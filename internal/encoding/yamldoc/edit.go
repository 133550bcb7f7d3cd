package yamldoc

import (
	"cmp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// Set sets a top-level scalar, or adds it at the end of the document.
func (d *Doc) Set(field Field) error {
	fields := []Field{field}
	edits, err := d.setFields(d.root, fields)
	if err != nil {
		return err
	}
	return d.apply(edits, d.root.withFields(fields), d.root.Get(field.Key).line, field.Key)
}

// SetItem sets scalars in one mapping of a top-level list, and adds those that
// it lacks after its last field. The index counts from 0.
func (d *Doc) SetItem(list string, index int, fields []Field) error {
	l := d.root.Get(list)
	if l.kind != List || index < 0 || index >= len(l.items) {
		return d.cannot(l.line, list, "it has no item %d", index+1)
	}
	item := l.items[index]
	switch {
	case item.kind != Map:
		return d.cannot(item.line, list, "item %d is %s, not a mapping", index+1, item.kind)
	case l.alias || item.alias:
		return d.cannot(item.line, list, "item %d comes from an alias", index+1).WithHint("write it out in full")
	}
	edits, err := d.setFields(item, fields)
	if err != nil {
		return err
	}
	want := Node{kind: List, items: l.Items()}
	want.items[index] = item.withFields(fields)
	return d.apply(edits, d.root.with(list, want), item.line, list)
}

// Append adds a mapping of one or more fields to a top-level list. An absent
// list is added at the end of the document, and a null or [] becomes a block list.
func (d *Doc) Append(list string, fields []Field) error {
	l := d.root.Get(list)
	switch {
	case len(fields) == 0:
		return d.cannot(l.line, list, "the new item has no fields")
	case l.kind == Scalar || l.kind == Map:
		return d.cannot(l.line, list, "it is %s, not a list", l.kind)
	case l.alias:
		return d.cannot(l.line, list, "it is an alias").WithHint("write it out in full")
	}
	want := Node{kind: List, items: append(l.Items(), Node{}.withFields(fields))}
	return d.apply(d.addItem(list, entries(fields)), d.root.with(list, want), l.line, list)
}

func (d *Doc) setFields(m Node, fields []Field) ([]splice, error) {
	var edits []splice
	var added []Field
	for i, f := range fields {
		switch old := m.Get(f.Key); {
		case slices.ContainsFunc(fields[:i], func(g Field) bool { return g.Key == f.Key }):
			return nil, d.cannot(m.line, f.Key, "it is given twice")
		case old.kind == Missing:
			added = append(added, f)
		case old.kind == List || old.kind == Map:
			return nil, d.cannot(old.line, f.Key, "it is %s, not a single value", old.kind)
		case !old.equal(f.Value.node()):
			edits = append(edits, d.replace(old, f.Value.source()))
		}
	}
	if len(added) > 0 {
		edits = append(edits, d.addEntries(m, entries(added))...)
	}
	return edits, nil
}

// apply makes the edits if the result reads as want.
func (d *Doc) apply(edits []splice, want Node, line int, name string) error {
	slices.SortStableFunc(edits, func(a, b splice) int { return cmp.Compare(a.start, b.start) })
	var out strings.Builder
	pos := 0
	for _, e := range edits {
		out.WriteString(d.src[pos:e.start])
		out.WriteString(e.text)
		pos = e.end
	}
	out.WriteString(d.src[pos:])
	const hint = "write this part as plain name: value lines without anchors, and end the file with a line break"
	next, err := parse(d.enc.Encode([]byte(out.String())))
	if err != nil {
		return d.cannot(line, name, "the result would be refused: %s", err.Message).WithHint(hint)
	}
	if !next.root.equal(want) {
		return d.cannot(line, name, "the result would differ by more than this change").WithHint(hint)
	}
	next.path = d.path
	*d = *next
	return nil
}

func (d *Doc) cannot(line int, name, format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "cannot-edit", "cannot edit %.80q: "+format, append([]any{name}, args...)...).At(d.path, line)
}
