package tomldoc

import (
	"bytes"

	"github.com/pelletier/go-toml/v2/unstable"
)

// Line returns the line of a key or a table's header, or else of its nearest
// ancestor, or else 0. It parses the document again, so it is for messages.
func (d *Doc) Line(keys ...string) int {
	path := make([]step, len(keys))
	for i, key := range keys {
		path[i].key = key
	}
	return d.lineOf(path)
}

func (d *Doc) lineOf(path []step) int {
	root := d.places()
	at := root
	for _, s := range path {
		next := at.children[s]
		if next == nil {
			break
		}
		at = next
	}
	if at == root {
		return 0
	}
	return d.lineAt(at.offset)
}

func (d *Doc) lineAt(offset int) int { return 1 + bytes.Count(d.text[:offset], []byte("\n")) }

// A place is where a value is written.
type place struct {
	offset   int
	children map[step]*place
	tables   int // elements so far, if it is an array of tables
}

// child returns the place one step below, and records it at offset if it is new.
func (p *place) child(s step, offset int) *place {
	if p.children[s] == nil {
		if p.children == nil {
			p.children = map[step]*place{}
		}
		p.children[s] = &place{offset: offset}
	}
	return p.children[s]
}

// follow walks n's dotted key and returns where it leads and where it is written.
func (p *place) follow(n *unstable.Node) (*place, int) {
	offset := 0
	for key := n.Key(); key.Next(); {
		// A key below an array of tables belongs to its latest element.
		if p.tables > 0 {
			p = p.children[step{item: p.tables}]
		}
		offset = int(key.Node().Raw.Offset)
		p = p.child(step{key: string(key.Node().Data)}, offset)
	}
	return p, offset
}

func (p *place) addPair(n *unstable.Node) {
	at, _ := p.follow(n)
	at.addValue(n.Value())
}

// addValue records the places inside an array or an inline table.
func (p *place) addValue(n *unstable.Node) {
	item := 0
	for c := n.Child(); c != nil; c = c.Next() {
		if n.Kind == unstable.InlineTable {
			p.addPair(c)
			continue
		}
		item++
		// A nested array has no position of its own, and takes its parent's.
		offset := max(p.offset, int(c.Raw.Offset))
		p.child(step{item: item}, offset).addValue(c)
	}
}

// places parses the document, and returns the place of its top-level table.
func (d *Doc) places() *place {
	root := &place{}
	current := root
	var p unstable.Parser
	p.Reset(d.text)
	for p.NextExpression() {
		n := p.Expression()
		if n.Kind == unstable.KeyValue {
			current.addPair(n)
			continue
		}
		at, offset := root.follow(n)
		if n.Kind == unstable.ArrayTable {
			at.tables++
			at = at.child(step{item: at.tables}, offset)
		}
		at.offset = offset
		current = at
	}
	return root
}
