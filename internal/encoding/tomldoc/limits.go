package tomldoc

import (
	"bytes"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxDepth = 64
	maxKeys  = 10_000
	maxParts = 500_000
)

// checkParts bounds the memory that parsing takes, which is some hundred bytes for
// each value and each part of a key. One of these characters comes before each, and
// to count them, even those in strings, needs no parser.
func (d *Doc) checkParts() error {
	if len(d.text) <= maxParts {
		return nil
	}
	if d.countCharacters(",.[{") <= maxParts {
		return nil
	}
	if at := bytes.Index(d.text, bytes.Repeat([]byte("["), maxDepth+1)); at >= 0 {
		return d.tooDeep(d.lineAt(at))
	}
	return fault.New(fault.Malformed, "too-large",
		"the document has more than the limit of %d commas, dots and opening brackets", maxParts).
		At(d.path, 0).
		WithHint("keep bulk data in a file of its own")
}

// countCharacters returns how many bytes of the document are in the set.
func (d *Doc) countCharacters(set string) int {
	count := 0
	for _, c := range []byte(set) {
		count += bytes.Count(d.text, []byte{c})
	}
	return count
}

// checkKeyCount runs before the library's check for duplicates, whose time is
// quadratic in the number of keys.
func (d *Doc) checkKeyCount() error {
	// Each key is followed by one of these, so few documents need the exact count.
	if d.countCharacters("=.]") <= maxKeys {
		return nil
	}
	var p unstable.Parser
	p.Reset(d.text)
	left := maxKeys
	for p.NextExpression() {
		if over := firstExcessKey(p.Expression(), &left); over != nil {
			return fault.New(fault.Malformed, "too-large",
				"the document has more than the limit of %d keys", maxKeys).
				At(d.path, d.lineAt(int(over.Raw.Offset)))
		}
	}
	return nil
}

// firstExcessKey takes the keys under n from left, and returns the first one too many, or nil.
func firstExcessKey(n *unstable.Node, left *int) *unstable.Node {
	if n.Kind == unstable.Key {
		*left--
		if *left < 0 {
			return n
		}
	}
	for c := n.Child(); c != nil; c = c.Next() {
		if over := firstExcessKey(c, left); over != nil {
			return over
		}
	}
	return nil
}

func (d *Doc) checkDepth() error {
	if withinDepth(d.root, maxDepth) {
		return nil
	}
	path := d.Root().find(nil, func(path []step, v Value) bool {
		return len(path) > maxDepth && (v.Kind() == Table || v.Kind() == Array)
	})
	return d.tooDeep(d.lineOf(path))
}

// withinDepth reports whether v holds tables and arrays at most n deep.
func withinDepth(v any, n int) bool {
	switch v := v.(type) {
	case table:
		for _, child := range v {
			if !withinDepth(child, n-1) {
				return false
			}
		}
	case array:
		for _, child := range v {
			if !withinDepth(child, n-1) {
				return false
			}
		}
	default:
		return true
	}
	return n >= 0
}

func (d *Doc) tooDeep(line int) error {
	return fault.New(fault.Malformed, "too-deep",
		"tables and arrays are nested deeper than the limit of %d", maxDepth).
		At(d.path, line)
}
