package yamldoc

import (
	"slices"
	"strings"
)

// A Kind is the shape of a [Node].
type Kind int

// The kinds of node.
const (
	Missing Kind = iota // there is no such key
	Null
	Scalar
	List
	Map
)

// String names the kind for an error message.
func (k Kind) String() string {
	return [...]string{"nothing", "null", "a single value", "a list", "a mapping"}[k]
}

// A Node is a value in a document. The zero Node is [Missing], and a method
// called on the wrong kind returns its zero value.
type Node struct {
	kind    Kind
	line    int
	text    string
	boolean bool
	items   []Node // a list's items, or a mapping's values
	keys    []string
	index   map[string]int // position in keys

	// These two count an alias as all that it stands for.
	height int // levels of nesting
	weight int // nodes, plus bytes of text

	flow  bool // written in brackets or braces
	alias bool // written as an alias
	place
}

// A place holds a node's byte offsets in the source.
type place struct {
	entry int // the key or dash that leads to the value, or else the value
	start int // the value's tag, or else body
	body  int // the value itself
	end   int // just past the value, before any comment
}

// Kind returns the node's shape. An alias has that of its anchor.
func (n Node) Kind() Kind { return n.kind }

// Line returns the line on which the value starts, from 1, or 0 if it is missing.
func (n Node) Line() int { return n.line }

// Get returns a mapping's value for key.
func (n Node) Get(key string) Node {
	if i, ok := n.index[key]; ok {
		return n.items[i]
	}
	return Node{}
}

// Keys returns a mapping's keys in file order.
func (n Node) Keys() []string { return slices.Clone(n.keys) }

// Items returns a list's items.
func (n Node) Items() []Node {
	if n.kind != List {
		return nil
	}
	return slices.Clone(n.items)
}

// Text returns a scalar as it is written, less quotes, escapes and line
// folding. Numbers and dates are not interpreted: 1.10 stays "1.10".
func (n Node) Text() string { return n.text }

// Bool returns the value of an unquoted true, True, TRUE, false, False or FALSE.
// For anything else, yes and no included, ok is false.
func (n Node) Bool() (value, ok bool) {
	if !n.boolean {
		return false, false
	}
	return strings.EqualFold(n.text, "true"), true
}

// equal compares content, wherever and however it is written.
func (n Node) equal(o Node) bool {
	return n.kind == o.kind && n.text == o.text && n.boolean == o.boolean &&
		slices.Equal(n.keys, o.keys) && slices.EqualFunc(n.items, o.items, Node.equal)
}

// with returns a copy of a mapping with one key set or added. The copy has no index and
// no place, so it serves only as an argument of equal.
func (n Node) with(key string, value Node) Node {
	out := Node{kind: Map, keys: slices.Clone(n.keys), items: slices.Clone(n.items)}
	if i := slices.Index(out.keys, key); i >= 0 {
		out.items[i] = value
	} else {
		out.keys = append(out.keys, key)
		out.items = append(out.items, value)
	}
	return out
}

func (n Node) withFields(fields []Field) Node {
	for _, f := range fields {
		n = n.with(f.Key, f.Value.node())
	}
	return n
}

func (n Node) last() Node { return n.items[len(n.items)-1] }
