package yamldoc

import (
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/keyturn/keyturn/fault"
)

// A reader walks the library's tree and the source in step. That gives each node
// its byte offsets, and exposes syntax that leaves no trace in the tree.
type reader struct {
	cursor
	anchors map[string]*Node // nil while the anchored node is being read
	aliased int
}

// document returns the root and the offset at which the document ends.
func (r *reader) document(top *yaml.Node) (root Node, end int, err *fault.Error) {
	if r.skip(); r.at("%") {
		return root, 0, bad(lineOf(r.src, r.pos), "YAML directives are not allowed").WithHint("remove this line")
	}
	if r.atWord("---", spaces) && column(r.src, r.pos) == 0 {
		r.take("---")
	}
	if root, err = r.value(top, 1, false); err != nil {
		return root, 0, err
	}
	if root.kind == Null && root.start == root.end && top.Anchor == "" {
		root = Node{kind: Map, line: 1}
	}
	if root.kind != Map {
		return root, 0, bad(root.line, "the file must hold a mapping of names to values, not %s", root.kind)
	}
	r.skip()
	end = r.pos
	r.take("...")
	if r.skip(); r.pos < len(r.src) {
		return root, 0, r.unclear()
	}
	return root, end, nil
}

func (r *reader) unclear() *fault.Error {
	return bad(lineOf(r.src, r.pos), "YAML parsers may differ on the syntax used here").
		WithHint("write it as name: value, with quotes around any punctuation")
}

func (r *reader) value(y *yaml.Node, depth int, inFlow bool) (Node, *fault.Error) {
	n := Node{line: y.Line, flow: y.Style&yaml.FlowStyle != 0, weight: 1}
	empty := y.Kind == yaml.ScalarNode && y.Value == "" && y.Style&^yaml.TaggedStyle == 0
	tag, err := r.properties(y)
	if err != nil {
		return n, err
	}
	if !empty {
		r.skip()
	}
	body := r.pos
	switch y.Kind {
	case yaml.AliasNode:
		err = r.alias(y, &n, depth)
	case yaml.ScalarNode:
		err = r.scalar(y, &n, inFlow)
	default:
		err = r.collection(y, &n, depth)
	}
	n.place = place{entry: min(tag, body), start: min(tag, body), body: body, end: r.pos}
	if y.Anchor != "" {
		r.anchors[y.Anchor] = new(n)
	}
	return n, err
}

var standardTags = [...]string{yaml.ScalarNode: "!!str", yaml.SequenceNode: "!!seq", yaml.MappingNode: "!!map"}

// properties takes a node's anchor and tag, in either order. It returns the
// tag's offset, or the end of the source if there is none.
func (r *reader) properties(y *yaml.Node) (tag int, err *fault.Error) {
	anchored, tagged := y.Anchor != "", y.Style&yaml.TaggedStyle != 0
	if tagged && y.Tag != standardTags[y.Kind] {
		return 0, bad(y.Line, "the tag %.80q is not allowed", y.Tag).WithHint("remove it")
	}
	if anchored {
		if _, twice := r.anchors[y.Anchor]; twice {
			return 0, bad(y.Line, "the anchor %.80q is defined twice", y.Anchor).WithHint("rename one of them")
		}
		r.anchors[y.Anchor] = nil
	}
	for tag = len(r.src); anchored || tagged; {
		switch r.skip(); {
		case anchored && r.atWord("&"+y.Anchor, spaces+",]}"):
			r.pos, anchored = r.pos+1+len(y.Anchor), false
		case tagged && r.atWord(y.Tag, spaces):
			tag, r.pos, tagged = r.pos, r.pos+len(y.Tag), false
		default:
			return 0, r.unclear()
		}
	}
	return tag, nil
}

func (r *reader) alias(y *yaml.Node, n *Node, depth int) *fault.Error {
	target := r.anchors[y.Value]
	switch {
	case target == nil:
		return bad(y.Line, "the alias %.80q is inside its own anchor", y.Value)
	case depth-1+target.height > maxDepth:
		return tooDeep(y.Line)
	case !r.take("*" + y.Value):
		return r.unclear()
	}
	if r.aliased += target.weight; r.aliased > maxAliased {
		return bad(y.Line, "the aliases stand for more than %d MiB", maxAliased>>20)
	}
	*n = *target
	n.line, n.alias = y.Line, true
	return nil
}

func tooDeep(line int) *fault.Error {
	return bad(line, "values are nested more than %d deep", maxDepth)
}

func (r *reader) scalar(y *yaml.Node, n *Node, inFlow bool) *fault.Error {
	// In YAML 1.2, the colon of [a:] makes a mapping.
	if !r.takeScalar(y) || inFlow && y.Style&^yaml.TaggedStyle == 0 && strings.HasSuffix(y.Value, ":") {
		return r.unclear()
	}
	n.kind, n.text, n.weight = Scalar, y.Value, 1+len(y.Value)
	if y.Style == 0 {
		switch y.Value {
		case "", "~", "null", "Null", "NULL":
			n.kind, n.text = Null, ""
		case "true", "True", "TRUE", "false", "False", "FALSE":
			n.boolean = true
		}
	}
	return nil
}

func (r *reader) collection(y *yaml.Node, n *Node, depth int) *fault.Error {
	if depth > maxDepth {
		return tooDeep(y.Line)
	}
	n.kind, n.height = List, 1
	opener, closer, step := "[", "]", 1
	if y.Kind == yaml.MappingNode {
		opener, closer, step = "{", "}", 2
		n.kind, n.keys, n.index = Map, make([]string, 0, len(y.Content)/2), make(map[string]int, len(y.Content)/2)
	}
	n.items = make([]Node, 0, len(y.Content)/step)
	// The mapping in [a: b] has no braces.
	bracketed := n.flow && r.take(opener)
	for i := 0; i < len(y.Content); i += step {
		if n.flow && i > 0 && !r.takeNext(",") {
			return r.unclear()
		}
		r.skip()
		entry := r.pos
		if n.kind == Map {
			if err := r.key(y.Content[i], n); err != nil {
				return err
			}
		} else if !n.flow && !r.take("-") {
			return r.unclear()
		}
		item, err := r.value(y.Content[i+step-1], depth+1, n.flow)
		if err != nil {
			return err
		}
		item.entry = entry
		n.items = append(n.items, item)
		n.height, n.weight = max(n.height, 1+item.height), n.weight+item.weight
	}
	if bracketed {
		if r.takeNext(","); !r.takeNext(closer) {
			return r.unclear()
		}
	}
	return nil
}

// key takes a key and its colon, and adds the key to m.
func (r *reader) key(y *yaml.Node, m *Node) *fault.Error {
	name := y.Value
	if y.Kind != yaml.ScalarNode || y.Anchor != "" || y.Style&yaml.TaggedStyle != 0 {
		return bad(y.Line, "a key must be a name, not a list, a mapping, an alias or something with an anchor or a tag")
	}
	if name == "<<" {
		return bad(y.Line, "merge keys (<<) are not allowed").WithHint("write the fields out")
	}
	if y.Style == 0 && mayBeTyped(name) && !wholeNumber(name) {
		return bad(y.Line, "some YAML parsers do not read the key %.80q as text", name).WithHint("put it in quotes")
	}
	if first, twice := m.index[name]; twice {
		return bad(y.Line, "the key %.80q is already on line %d", name, lineOf(r.src, m.items[first].entry)).WithHint("keep one of them")
	}
	if !r.takeScalar(y) {
		return r.unclear()
	}
	if r.pass(blanks); !r.take(":") {
		return r.unclear()
	}
	m.index[name] = len(m.keys)
	m.keys, m.weight = append(m.keys, name), m.weight+len(name)
	return nil
}

// wholeNumber reports whether s is a number that every parser spells back as s.
func wholeNumber(s string) bool {
	n, err := strconv.ParseUint(s, 10, 32)
	return err == nil && strconv.FormatUint(n, 10) == s
}
