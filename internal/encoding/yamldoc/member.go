package yamldoc

import (
	"slices"
	"strings"
)

// This file edits a member of a mapping at any depth. A path is the keys that lead to it.

// SetScalar gives a member a single value, whatever it had. It adds the mappings that are missing.
func (d *Doc) SetScalar(path []string, value Literal) error {
	return d.setMember(path, memberValue{node: value.node(), inline: value.source()})
}

// SetList is [Doc.SetScalar] for a list of one or more mappings.
func (d *Doc) SetList(path []string, items [][]Field) error {
	value := memberValue{node: Node{kind: List}}
	var flowItems []string
	for _, fields := range items {
		value.node.items = append(value.node.items, Node{}.withFields(fields))
		value.block = append(value.block, blockItem(defaultIndent, defaultGap, entries(fields))...)
		flowItems = append(flowItems, "{"+strings.Join(entries(fields), ", ")+"}")
	}
	value.inline = "[" + strings.Join(flowItems, ", ") + "]"
	return d.setMember(path, value)
}

// Remove takes a member out, if it is there, and leaves its comments.
func (d *Doc) Remove(path []string) error {
	name := path[len(path)-1]
	parentPath := path[:len(path)-1]
	parent := d.root.at(parentPath)
	old := parent.Get(name)
	if old.kind == Missing {
		return nil
	}
	rest := Node{kind: Map}
	for i, key := range parent.keys {
		if key != name {
			rest = rest.with(key, parent.items[i])
		}
	}
	if parent.flow {
		return d.apply([]splice{d.removeFromFlow(old)}, d.root.withAt(parentPath, rest), old.line, name)
	}
	if len(rest.keys) == 0 {
		rest = Node{kind: Null}
	}
	end := lineEnd(d.src, old.end)
	removal := splice{start: old.entry, end: end, text: strings.Join(d.comments(old.entry, end), d.leadOf(old))}
	if removal.text == "" {
		removal = splice{start: lineStart(d.src, old.entry), end: nextLine(d.src, end)}
	}
	return d.apply([]splice{removal}, d.root.withAt(parentPath, rest), old.line, name)
}

// removeFromFlow removes an entry between braces, and the comma after it.
func (d *Doc) removeFromFlow(old Node) splice {
	rest := cursor{src: d.src, pos: old.end}
	rest.skipAny(blanks)
	if rest.take(",") {
		rest.skipAny(blanks)
	}
	return splice{start: old.entry, end: rest.pos}
}

// A memberValue is a value, and the ways to write it.
type memberValue struct {
	node   Node
	inline string   // on the line of its key
	block  []string // on the lines below its key; nil if it has no such form
}

// lines returns the value as the entry of a mapping.
func (v memberValue) lines(key string, inline bool) []string {
	lead := Str(key).source() + ":"
	if inline || v.block == nil {
		return []string{lead + " " + v.inline}
	}
	return append([]string{lead}, v.block...)
}

// under returns a mapping that holds only the value.
func (v memberValue) under(key string) memberValue {
	mapping := memberValue{node: Node{}.with(key, v.node), inline: "{" + v.lines(key, true)[0] + "}"}
	for _, line := range v.lines(key, false) {
		mapping.block = append(mapping.block, pad(defaultIndent)+line)
	}
	return mapping
}

func (d *Doc) setMember(path []string, value memberValue) error {
	name := path[len(path)-1]
	parentPath := path[:len(path)-1]
	parent := d.root.at(parentPath)
	if len(parentPath) > 0 && (parent.kind == Missing || parent.kind == Null) {
		return d.setMember(parentPath, value.under(name))
	}
	if parent.kind != Map {
		return d.cannotEdit(parent.line, name, "it would lie in %s, not in a mapping", parent.kind)
	}
	old := parent.Get(name)
	var edits []splice
	switch {
	case old.kind == Missing:
		edits = d.addEntries(parent, value.lines(name, parent.flow))
	case parent.flow || old.kind == Scalar && value.block == nil:
		edits = []splice{d.replace(old, value.inline)}
	default: // the entry is written anew, below the comments that it had
		end := lineEnd(d.src, old.end)
		lines := slices.Concat(d.comments(old.entry, end), value.lines(name, old.flow))
		edits = []splice{{start: old.entry, end: end, text: strings.Join(lines, d.leadOf(old))}}
	}
	return d.apply(edits, d.root.withAt(path, value.node), max(old.line, parent.line), name)
}

// leadOf returns what starts a new line at the indentation of a member's key.
func (d *Doc) leadOf(member Node) string { return d.eol + pad(column(d.src, member.entry)) }

// comments returns the comments between two offsets. It may take the end of a quoted string
// for one, which keeps too much and loses nothing.
func (d *Doc) comments(start, end int) []string {
	var comments []string
	for line := range strings.Lines(d.src[start:end]) {
		for i := range len(line) {
			if line[i] == '#' && (i == 0 || strings.ContainsRune(blanks, rune(line[i-1]))) {
				comments = append(comments, strings.TrimRight(line[i:], "\r\n"))
				break
			}
		}
	}
	return comments
}

func (n Node) at(path []string) Node {
	for _, key := range path {
		n = n.Get(key)
	}
	return n
}

// withAt is [Node.with] for a path.
func (n Node) withAt(path []string, value Node) Node {
	if len(path) == 0 {
		return value
	}
	return n.with(path[0], n.Get(path[0]).withAt(path[1:], value))
}
