package yamldoc

import (
	"cmp"
	"fmt"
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
	target := d.root.Get(list)
	if target.kind != List || index < 0 || index >= len(target.items) {
		return d.cannotEdit(target.line, list, "it has no item %d", index+1)
	}
	item := target.items[index]
	switch {
	case item.kind != Map:
		return d.cannotEdit(item.line, list, "item %d is %s, not a mapping", index+1, item.kind)
	case target.alias || item.alias:
		return d.cannotEdit(item.line, list, "item %d comes from an alias", index+1).
			WithHint("write it out in full")
	}
	edits, err := d.setFields(item, fields)
	if err != nil {
		return err
	}
	want := Node{kind: List, items: target.Items()}
	want.items[index] = item.withFields(fields)
	return d.apply(edits, d.root.with(list, want), item.line, list)
}

// Append adds a mapping of one or more fields to a top-level list. An absent
// list is added at the end of the document, and a null or [] becomes a block list.
func (d *Doc) Append(list string, fields []Field) error {
	target := d.root.Get(list)
	switch {
	case len(fields) == 0:
		return d.cannotEdit(target.line, list, "the new item has no fields")
	case target.kind == Scalar || target.kind == Map:
		return d.cannotEdit(target.line, list, "it is %s, not a list", target.kind)
	case target.alias:
		return d.cannotEdit(target.line, list, "it is an alias").WithHint("write it out in full")
	}
	want := Node{kind: List, items: append(target.Items(), Node{}.withFields(fields))}
	return d.apply(d.addItem(list, entries(fields)), d.root.with(list, want), target.line, list)
}

// setFields returns the splices that set or add fields in the mapping m.
func (d *Doc) setFields(m Node, fields []Field) ([]splice, error) {
	var edits []splice
	var added []Field
	for i, f := range fields {
		old := m.Get(f.Key)
		switch {
		case slices.ContainsFunc(fields[:i], func(g Field) bool { return g.Key == f.Key }):
			return nil, d.cannotEdit(m.line, f.Key, "it is given twice")
		case old.kind == Missing:
			added = append(added, f)
		case old.kind == List || old.kind == Map:
			return nil, d.cannotEdit(old.line, f.Key, "it is %s, not a single value", old.kind)
		case !old.equal(f.Value.node()):
			edits = append(edits, d.replace(old, f.Value.source()))
		}
	}
	if len(added) > 0 {
		edits = append(edits, d.addEntries(m, entries(added))...)
	}
	return edits, nil
}

// apply makes the edits if the result reads as want. The line and the name are for errors.
func (d *Doc) apply(edits []splice, want Node, line int, name string) error {
	const hint = "write this part as plain name: value lines without anchors, and end the file with a line break"
	edited, err := parse(d.enc.Encode([]byte(applySplices(d.src, edits))))
	if err != nil {
		return d.cannotEdit(line, name, "the result would be refused: %s", err.Message).WithHint(hint)
	}
	if !edited.root.equal(want) {
		return d.cannotEdit(line, name, "the result would differ by more than this change").WithHint(hint)
	}
	edited.path = d.path
	*d = *edited
	return nil
}

// applySplices returns src with the edits made. They must not overlap.
func applySplices(src string, edits []splice) string {
	slices.SortStableFunc(edits, func(a, b splice) int { return cmp.Compare(a.start, b.start) })
	var out strings.Builder
	pos := 0
	for _, edit := range edits {
		out.WriteString(src[pos:edit.start])
		out.WriteString(edit.text)
		pos = edit.end
	}
	out.WriteString(src[pos:])
	return out.String()
}

func (d *Doc) cannotEdit(line int, name, format string, args ...any) *fault.Error {
	why := fmt.Sprintf(format, args...)
	return fault.New(fault.Malformed, "cannot-edit", "cannot edit %.80q: %s", name, why).At(d.path, line)
}
