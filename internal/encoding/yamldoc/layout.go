package yamldoc

import "strings"

// The layout of a new list where the file has none to follow.
const (
	defaultIndent = 2 // of a list under its key
	defaultGap    = 2 // from an item's dash to its keys
)

// A splice replaces the source between two offsets.
type splice struct {
	start int
	end   int
	text  string
}

func insert(pos int, text string) splice {
	return splice{start: pos, end: pos, text: text}
}

func (d *Doc) replace(old Node, text string) splice {
	if old.start == old.end {
		text = " " + text // an empty value starts right at its colon
	}
	return splice{start: old.start, end: old.end, text: text}
}

// addEntries adds "key: value" entries to a mapping.
func (d *Doc) addEntries(m Node, entries []string) []splice {
	switch {
	case m.flow:
		return d.addToFlow(m, entries...)
	case m.place == d.root.place:
		return []splice{d.addAtEnd(entries)}
	}
	indent := column(d.src, m.body)
	return []splice{d.addLines(d.pastComments(m.end, indent), indent, entries)}
}

// addItem adds a mapping to the top-level list of that name.
func (d *Doc) addItem(name string, entries []string) []splice {
	list := d.root.Get(name)
	key := Str(name).source() + ":"
	flowItem := "{" + strings.Join(entries, ", ") + "}"
	switch {
	case list.kind == Missing && d.root.flow:
		return d.addToFlow(d.root, key+" ["+flowItem+"]")
	case list.kind == Missing:
		lines := append([]string{key}, blockItem(d.listIndent(), defaultGap, entries)...)
		return []splice{d.addAtEnd(lines)}
	case list.kind == Null && d.root.flow:
		return []splice{d.replace(list, "["+flowItem+"]")}
	case d.isEmptyList(list) && !d.root.flow:
		return d.startBlockList(list, entries)
	case list.flow:
		return d.addToFlow(list, flowItem)
	}
	return d.addToBlockList(list, entries)
}

// isEmptyList reports whether n is null, or a pair of brackets with not even a comment inside.
func (d *Doc) isEmptyList(n Node) bool {
	if n.kind == Null {
		return true
	}
	return n.kind == List && len(n.items) == 0 && strings.Trim(d.src[n.start:n.end], "[]"+spaces) == ""
}

// startBlockList replaces an empty list with a block list of one item.
func (d *Doc) startBlockList(empty Node, entries []string) []splice {
	removal := splice{start: len(strings.TrimRight(d.src[:empty.start], blanks)), end: empty.end}
	indent := d.rootIndent()
	item := blockItem(d.listIndent(), defaultGap, entries)
	return []splice{removal, d.addLines(d.pastComments(empty.end, indent), indent, item)}
}

// addToBlockList adds an item that is laid out like the last one.
func (d *Doc) addToBlockList(list Node, entries []string) []splice {
	gap := defaultGap
	last := list.last()
	if last.kind == Map && !last.flow && strings.Trim(d.src[last.entry+1:last.body], " ") == "" {
		gap = last.body - last.entry
	}
	indent := column(d.src, list.body)
	return []splice{d.addLines(d.pastComments(list.end, indent), indent, blockItem(0, gap, entries))}
}

// blockItem lays out a list item whose keys stand gap columns after its dash.
func blockItem(indent, gap int, entries []string) []string {
	lines := make([]string, len(entries))
	for i, entry := range entries {
		lead := " "
		if i == 0 {
			lead = "-"
		}
		lines[i] = pad(indent) + lead + pad(gap-1) + entry
	}
	return lines
}

func pad(n int) string { return strings.Repeat(" ", n) }

func (d *Doc) rootIndent() int { return column(d.src, d.root.body) }

// listIndent returns how far the file indents a list under its key. Without a
// list to go by, it follows a mapping.
func (d *Doc) listIndent() int {
	for _, kind := range []Kind{List, Map} {
		for _, n := range d.root.items {
			if n.kind == kind && !n.flow && !n.alias {
				return max(0, column(d.src, n.body)-d.rootIndent())
			}
		}
	}
	return defaultIndent
}

// pastComments returns the end of the line at pos, or of the comments straight
// after it that are indented further than indent and so belong to it.
func (d *Doc) pastComments(pos, indent int) int {
	for {
		pos = lineEnd(d.src, pos)
		next := cursor{src: d.src, pos: nextLine(d.src, pos)}
		next.skipAny(blanks)
		if !next.at("#") || column(d.src, next.pos) <= indent {
			return pos
		}
		pos = next.pos
	}
}

// addLines adds lines after the one that ends at pos. Each brings the line break
// before it, so a file without a final one stays so.
func (d *Doc) addLines(pos, indent int, lines []string) splice {
	lead := d.eol + pad(indent)
	return insert(pos, lead+strings.Join(lines, lead))
}

// addAtEnd adds lines to a block root, after any closing comments.
func (d *Doc) addAtEnd(lines []string) splice {
	s := d.addLines(d.end, d.rootIndent(), lines)
	if column(d.src, d.end) == 0 {
		// The document ends at the start of a line, so the line break goes after the text.
		s.text = s.text[len(d.eol):] + d.eol
	}
	return s
}

// addToFlow adds entries inside brackets or braces: each on its own line if the
// last one starts a line, and else beside it.
func (d *Doc) addToFlow(n Node, entries ...string) []splice {
	if len(n.items) == 0 {
		return []splice{insert(n.body+1, strings.Join(entries, ", "))}
	}
	last := n.last()
	comma := ","
	if last.body == last.end {
		comma = " ," // a comma must not touch the colon of an empty value
	}
	lead := " "
	indent := d.src[lineStart(d.src, last.entry):last.entry]
	if strings.Trim(indent, blanks) == "" {
		lead = d.eol + indent
	}
	added := lead + strings.Join(entries, ","+lead)

	// A comment after the last entry stays on that entry's line.
	rest := cursor{src: d.src, pos: last.end}
	rest.skipAny(blanks)
	trailingComma := rest.take(",")
	eol := lineEnd(d.src, rest.pos)
	rest.skipSpace()
	lineGoesOn := rest.pos < eol
	if lead == " " || lineGoesOn || rest.at(",") {
		return []splice{insert(last.end, comma+added)}
	}
	if trailingComma {
		return []splice{insert(eol, added+",")}
	}
	return []splice{insert(last.end, comma), insert(eol, added)}
}
