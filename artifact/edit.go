package artifact

import (
	"bytes"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// An editor changes parts of a document's text, and lays out what it adds like
// what is around it. Every other byte stays.
type editor struct {
	text    []byte
	root    strictjson.Value
	lineEnd string // "" if the document's members share a line
	unit    string // one level of indentation
	colon   string // what lies between a name and its value
	splices []splice
	err     error // from render, which apply reports
}

// A splice puts text in the place of the bytes from start to end.
type splice struct {
	start, end int
	text       string
}

// An addition is a new member, or an element if it has no name. Its value is
// anything that marshals.
type addition struct {
	name  string
	value any
}

// newEditor takes the layout from the document's first member.
func newEditor(d *document) *editor {
	e := &editor{text: d.text, root: d.root, colon: ":"}
	for first := range d.root.Children() {
		start, end := first.NameSpan()
		if colon := string(d.text[end:first.Start()]); strings.Trim(colon, " \t") == ":" {
			e.colon = colon
		}
		if strings.Contains(e.spaceBefore(start), "\n") {
			e.lineEnd = text.LineEnd(d.text)
			e.unit = strings.TrimPrefix(e.indentAt(start), e.indentAt(d.root.Start()))
		}
		break
	}
	return e
}

// spaceBefore returns the white space that ends at an offset.
func (e *editor) spaceBefore(at int) string {
	return string(e.text[len(bytes.TrimRight(e.text[:at], " \t\r\n")):at])
}

// indentAt returns the indentation of the line that holds an offset.
func (e *editor) indentAt(at int) string {
	line := e.text[bytes.LastIndexByte(e.text[:at], '\n')+1 : at]
	return string(line[:len(line)-len(bytes.TrimLeft(line, " \t"))])
}

// childStart returns where a member or element begins.
func childStart(parent, child strictjson.Value) int {
	if parent.Type() == strictjson.Object {
		start, _ := child.NameSpan()
		return start
	}
	return child.Start()
}

// leadOf returns the white space to put before a sibling of child.
func (e *editor) leadOf(parent, child strictjson.Value) string {
	start := childStart(parent, child)
	space := e.spaceBefore(start)
	switch {
	case strings.Contains(space, "\r\n"):
		return "\r\n" + e.indentAt(start)
	case strings.Contains(space, "\n"):
		return "\n" + e.indentAt(start)
	case strings.HasSuffix(e.colon, " "):
		return " "
	}
	return ""
}

// render writes an addition that follows lead: over several lines if lead starts one.
func (e *editor) render(a addition, lead string) string {
	spaced := strings.HasSuffix(e.colon, " ")
	opts := []json.Options{jsontext.SpaceAfterColon(spaced), jsontext.SpaceAfterComma(spaced)}
	if strings.Contains(lead, "\n") {
		opts = []json.Options{jsontext.SpaceAfterColon(spaced), jsontext.WithIndent(e.unit)}
	}
	out, err := json.Marshal(a.value, opts...)
	if err != nil {
		e.err = err
	}
	value := strings.ReplaceAll(string(out), "\n", lead)
	if a.name == "" {
		return value
	}
	return `"` + a.name + `"` + e.colon + value
}

func (e *editor) splice(start, end int, text string) {
	e.splices = append(e.splices, splice{start: start, end: end, text: text})
}

func (e *editor) insert(at int, text string) { e.splice(at, at, text) }

// replace gives a child of parent another value.
func (e *editor) replace(parent, child strictjson.Value, value any) {
	e.splice(child.Start(), child.End(), e.render(addition{value: value}, e.leadOf(parent, child)))
}

// prepend adds a member at the start of the document, which has others.
func (e *editor) prepend(a addition) {
	for first := range e.root.Children() {
		lead := e.leadOf(e.root, first)
		e.insert(childStart(e.root, first), e.render(a, lead)+","+lead)
		break
	}
}

// extend adds members or elements at the end of parent.
func (e *editor) extend(parent strictjson.Value, additions ...addition) {
	if len(additions) == 0 {
		return
	}
	var last strictjson.Value
	for child := range parent.Children() {
		last = child
	}
	if !last.Exists() {
		e.fill(parent, additions)
		return
	}
	lead := e.leadOf(parent, last)
	e.insert(last.End(), ","+lead+e.renderAll(additions, lead))
}

// fill adds members or elements to an empty parent.
func (e *editor) fill(parent strictjson.Value, additions []addition) {
	inside := parent.Start() + 1
	if e.lineEnd == "" {
		e.insert(inside, e.renderAll(additions, ""))
		return
	}
	closing := e.lineEnd + e.indentAt(parent.Start())
	lead := closing + e.unit
	added := lead + e.renderAll(additions, lead)
	if !bytes.Contains(parent.Raw(), []byte("\n")) {
		added += closing
	}
	e.insert(inside, added)
}

func (e *editor) renderAll(additions []addition, lead string) string {
	parts := make([]string, len(additions))
	for i, a := range additions {
		parts[i] = e.render(a, lead)
	}
	return strings.Join(parts, ","+lead)
}

// remove deletes an element that next follows.
func (e *editor) remove(element, next strictjson.Value) {
	e.splice(element.Start(), next.Start(), "")
}

// apply returns the text with all the changes.
func (e *editor) apply() ([]byte, *fault.Error) {
	if e.err != nil {
		return nil, badOption("a value cannot be written as JSON: %w", e.err)
	}
	slices.SortStableFunc(e.splices, func(a, b splice) int { return a.start - b.start })
	var parts [][]byte
	done := 0
	for _, s := range e.splices {
		parts = append(parts, e.text[done:s.start], []byte(s.text))
		done = s.end
	}
	parts = append(parts, e.text[done:])
	return slices.Concat(parts...), nil
}
