package yamldoc

import (
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/keyturn/keyturn/fault"
)

// standardTags holds the one tag that each kind of node may have.
var standardTags = [...]string{yaml.ScalarNode: "!!str", yaml.SequenceNode: "!!seq", yaml.MappingNode: "!!map"}

// A reader walks the library's tree and the source in step. That gives each node
// its byte offsets, and exposes syntax that leaves no trace in the tree.
type reader struct {
	cursor
	anchors map[string]*Node // an entry is nil while its node is being read
	aliased int              // the weight of all aliases so far
}

// readDocument returns the root and the offset at which the document ends.
func (r *reader) readDocument(top *yaml.Node) (root Node, end int, err *fault.Error) {
	r.skipSpace()
	if r.at("%") {
		return Node{}, 0, badYAML(lineOf(r.src, r.pos), "YAML directives are not allowed").WithHint("remove this line")
	}
	if r.atWord("---", spaces) && column(r.src, r.pos) == 0 {
		r.take("---")
	}
	root, err = r.readValue(top, 1, false)
	if err != nil {
		return Node{}, 0, err
	}
	hasNoContent := root.kind == Null && root.start == root.end && top.Anchor == ""
	if hasNoContent {
		root = Node{kind: Map, line: 1}
	}
	if root.kind != Map {
		return Node{}, 0, badYAML(root.line, "the file must hold a mapping of names to values, not %s", root.kind)
	}
	r.skipSpace()
	end = r.pos
	r.take("...")
	r.skipSpace()
	if r.pos < len(r.src) {
		return Node{}, 0, r.ambiguous()
	}
	return root, end, nil
}

// ambiguous is the error for source that is not what the library's tree leads one to expect.
func (r *reader) ambiguous() *fault.Error {
	return badYAML(lineOf(r.src, r.pos), "YAML parsers may differ on the syntax used here").
		WithHint("write it as name: value, with quotes around any punctuation")
}

// readValue reads a node of any kind. inFlow says that it is inside brackets or braces.
func (r *reader) readValue(y *yaml.Node, depth int, inFlow bool) (Node, *fault.Error) {
	tagOffset, err := r.readAnchorAndTag(y)
	if err != nil {
		return Node{}, err
	}
	// An empty value stays at its colon or dash, where an edit can fill it in.
	isEmpty := y.Kind == yaml.ScalarNode && y.Value == "" && isPlain(y)
	if !isEmpty {
		r.skipSpace()
	}
	body := r.pos

	n := Node{line: y.Line, flow: y.Style&yaml.FlowStyle != 0, weight: 1}
	switch y.Kind {
	case yaml.AliasNode:
		err = r.readAlias(y, &n, depth)
	case yaml.ScalarNode:
		err = r.readScalar(y, &n, inFlow)
	default:
		err = r.readCollection(y, &n, depth)
	}
	if err != nil {
		return Node{}, err
	}
	start := min(tagOffset, body)
	n.place = place{entry: start, start: start, body: body, end: r.pos}
	if y.Anchor != "" {
		r.anchors[y.Anchor] = new(n)
	}
	return n, nil
}

// isPlain reports whether a scalar is neither quoted nor a block.
func isPlain(y *yaml.Node) bool {
	return y.Style&^yaml.TaggedStyle == 0
}

func isTagged(y *yaml.Node) bool {
	return y.Style&yaml.TaggedStyle != 0
}

// readAnchorAndTag takes a node's anchor and tag, in either order. It returns the
// tag's offset, or the end of the source if there is none.
func (r *reader) readAnchorAndTag(y *yaml.Node) (tagOffset int, err *fault.Error) {
	wantTag := isTagged(y)
	if wantTag && y.Tag != standardTags[y.Kind] {
		return 0, badYAML(y.Line, "the tag %.80q is not allowed", y.Tag).WithHint("remove it")
	}
	wantAnchor := y.Anchor != ""
	if wantAnchor {
		if _, defined := r.anchors[y.Anchor]; defined {
			return 0, badYAML(y.Line, "the anchor %.80q is defined twice", y.Anchor).WithHint("rename one of them")
		}
		r.anchors[y.Anchor] = nil
	}
	tagOffset = len(r.src)
	for wantAnchor || wantTag {
		r.skipSpace()
		switch {
		case wantAnchor && r.atWord("&"+y.Anchor, spaces+",]}"):
			r.pos += len("&") + len(y.Anchor)
			wantAnchor = false
		case wantTag && r.atWord(y.Tag, spaces):
			tagOffset = r.pos
			r.pos += len(y.Tag)
			wantTag = false
		default:
			return 0, r.ambiguous()
		}
	}
	return tagOffset, nil
}

func (r *reader) readAlias(y *yaml.Node, n *Node, depth int) *fault.Error {
	target := r.anchors[y.Value]
	if target == nil {
		return badYAML(y.Line, "the alias %.80q is inside its own anchor", y.Value)
	}
	if depth-1+target.height > maxDepth {
		return tooDeep(y.Line)
	}
	if !r.take("*" + y.Value) {
		return r.ambiguous()
	}
	r.aliased += target.weight
	if r.aliased > maxAliased {
		return badYAML(y.Line, "the aliases stand for more than %d MiB", maxAliased>>20)
	}
	*n = *target
	n.line = y.Line
	n.alias = true
	return nil
}

func tooDeep(line int) *fault.Error {
	return badYAML(line, "values are nested more than %d deep", maxDepth)
}

func (r *reader) readScalar(y *yaml.Node, n *Node, inFlow bool) *fault.Error {
	if !r.takeScalar(y) {
		return r.ambiguous()
	}
	// In YAML 1.2, the colon of [a:] makes a mapping.
	if inFlow && isPlain(y) && strings.HasSuffix(y.Value, ":") {
		return r.ambiguous()
	}
	n.kind = Scalar
	n.text = y.Value
	n.weight = 1 + len(y.Value)
	if !isPlain(y) || isTagged(y) {
		return nil
	}
	switch y.Value {
	case "", "~", "null", "Null", "NULL":
		n.kind = Null
		n.text = ""
	case "true", "True", "TRUE", "false", "False", "FALSE":
		n.boolean = true
	}
	return nil
}

// readCollection reads a list or a mapping.
func (r *reader) readCollection(y *yaml.Node, n *Node, depth int) *fault.Error {
	if depth > maxDepth {
		return tooDeep(y.Line)
	}
	n.kind = List
	n.height = 1
	count := len(y.Content)
	brackets := "[]"
	if y.Kind == yaml.MappingNode {
		n.kind = Map
		count /= 2 // the library lists keys and values by turns
		brackets = "{}"
		n.keys = make([]string, 0, count)
		n.index = make(map[string]int, count)
	}
	n.items = make([]Node, 0, count)

	// The mapping in [a: b] is in flow style, and yet has no braces.
	bracketed := n.flow && r.take(brackets[:1])
	for i := range count {
		if n.flow && i > 0 && !r.takeNext(",") {
			return r.ambiguous()
		}
		if err := r.readItem(y, i, n, depth); err != nil {
			return err
		}
	}
	if !bracketed {
		return nil
	}
	r.takeNext(",") // a comma may follow the last item
	if !r.takeNext(brackets[1:]) {
		return r.ambiguous()
	}
	return nil
}

// readItem reads item i of the collection y, with its key or dash, and adds it to n.
func (r *reader) readItem(y *yaml.Node, i int, n *Node, depth int) *fault.Error {
	r.skipSpace()
	entry := r.pos
	value := y.Content[i]
	if n.kind == Map {
		if err := r.readKey(y.Content[2*i], n); err != nil {
			return err
		}
		value = y.Content[2*i+1]
	} else if !n.flow && !r.take("-") {
		return r.ambiguous()
	}
	item, err := r.readValue(value, depth+1, n.flow)
	if err != nil {
		return err
	}
	item.entry = entry
	n.items = append(n.items, item)
	n.height = max(n.height, 1+item.height)
	n.weight += item.weight
	return nil
}

// readKey takes a key and its colon, and adds the key to the mapping m.
func (r *reader) readKey(y *yaml.Node, m *Node) *fault.Error {
	if err := checkKey(y); err != nil {
		return err
	}
	name := y.Value
	if first, repeated := m.index[name]; repeated {
		return badYAML(y.Line, "the key %.80q is already on line %d", name, lineOf(r.src, m.items[first].entry)).
			WithHint("keep one of them")
	}
	if !r.takeScalar(y) {
		return r.ambiguous()
	}
	r.skipAny(blanks)
	if !r.take(":") {
		return r.ambiguous()
	}
	m.index[name] = len(m.keys)
	m.keys = append(m.keys, name)
	m.weight += len(name)
	return nil
}

// checkKey refuses a key that some parser would not read as this very text.
func checkKey(y *yaml.Node) *fault.Error {
	if y.Kind != yaml.ScalarNode || y.Anchor != "" || isTagged(y) {
		return badYAML(y.Line,
			"a key must be a name, not a list, a mapping, an alias or something with an anchor or a tag")
	}
	if y.Value == "<<" {
		return badYAML(y.Line, "merge keys (<<) are not allowed").WithHint("write the fields out")
	}
	if isPlain(y) && mayBeTyped(y.Value) && !isWholeNumber(y.Value) {
		return badYAML(y.Line, "some YAML parsers do not read the key %.80q as text", y.Value).
			WithHint("put it in quotes")
	}
	return nil
}

// isWholeNumber reports whether s is a number that every parser spells back as s.
func isWholeNumber(s string) bool {
	n, err := strconv.ParseUint(s, 10, 32)
	return err == nil && strconv.FormatUint(n, 10) == s
}
