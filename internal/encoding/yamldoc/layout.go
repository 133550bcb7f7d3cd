package yamldoc

import "strings"

// A splice replaces the source between two offsets.
type splice struct {
	start, end int
	text       string
}

func insert(pos int, text string) splice { return splice{pos, pos, text} }

func (d *Doc) replace(old Node, text string) splice {
	if old.start == old.end {
		text = " " + text
	}
	return splice{old.start, old.end, text}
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
	l, key := d.root.Get(name), Str(name).source()+":"
	inline := "{" + strings.Join(entries, ", ") + "}"
	vacant := l.kind == Null || l.kind == List && strings.Trim(d.src[l.start:l.end], "[]"+spaces) == "" && len(l.items) == 0
	switch {
	case l.kind == Missing && d.root.flow:
		return d.addToFlow(d.root, key+" ["+inline+"]")
	case l.kind == Missing:
		return []splice{d.addAtEnd(append([]string{key}, blockItem(d.listIndent(), 2, entries)...))}
	case l.kind == Null && d.root.flow:
		return []splice{d.replace(l, "["+inline+"]")}
	case vacant && !d.root.flow:
		indent := d.rootIndent()
		return []splice{
			{len(strings.TrimRight(d.src[:l.start], blanks)), l.end, ""},
			d.addLines(d.pastComments(l.end, indent), indent, blockItem(d.listIndent(), 2, entries)),
		}
	case l.flow:
		return d.addToFlow(l, inline)
	}
	indent, gap := column(d.src, l.body), 2
	if last := l.last(); last.kind == Map && !last.flow && strings.Trim(d.src[last.entry+1:last.body], " ") == "" {
		gap = last.body - last.entry
	}
	return []splice{d.addLines(d.pastComments(l.end, indent), indent, blockItem(0, gap, entries))}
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
	return 2
}

// pastComments returns the end of the line at pos, or of the comments straight
// after it that are indented further than indent and so belong to it.
func (d *Doc) pastComments(pos, indent int) int {
	for {
		pos = lineEnd(d.src, pos)
		next := cursor{d.src, nextLine(d.src, pos)}
		if next.pass(blanks); !next.at("#") || column(d.src, next.pos) <= indent {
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
	lead, comma := " ", ","
	if last.body == last.end {
		comma = " ," // a comma must not touch the colon of an empty value
	}
	indent := d.src[lineStart(d.src, last.entry):last.entry]
	if strings.Trim(indent, blanks) == "" {
		lead = d.eol + indent
	}
	added := lead + strings.Join(entries, ","+lead)

	// A comment after the last entry stays on that entry's line.
	rest := cursor{d.src, last.end}
	rest.pass(blanks)
	trailingComma := rest.take(",")
	eol := lineEnd(d.src, rest.pos)
	switch rest.skip(); {
	case lead == " " || rest.pos < eol || rest.at(","):
		return []splice{insert(last.end, comma+added)}
	case trailingComma:
		return []splice{insert(eol, added+",")}
	}
	return []splice{insert(last.end, comma), insert(eol, added)}
}
