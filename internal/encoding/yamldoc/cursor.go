package yamldoc

import (
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	blanks = " \t"
	spaces = " \t\r\n"
)

// A cursor steps through source that the library has accepted. Its take methods
// report whether the source holds what the library said it does.
type cursor struct {
	src string
	pos int
}

func (c *cursor) at(s string) bool { return strings.HasPrefix(c.src[c.pos:], s) }

// atWord reports whether s comes next, and then one of ends or nothing.
func (c *cursor) atWord(s, ends string) bool {
	next := c.pos + len(s)
	return c.at(s) && (next == len(c.src) || strings.IndexByte(ends, c.src[next]) >= 0)
}

// skipAny passes every byte that is in set.
func (c *cursor) skipAny(set string) {
	c.pos = len(c.src) - len(strings.TrimLeft(c.src[c.pos:], set))
}

// skipSpace passes white space and comments.
func (c *cursor) skipSpace() {
	c.skipAny(spaces)
	for c.at("#") {
		c.pos = lineEnd(c.src, c.pos)
		c.skipAny(spaces)
	}
}

func (c *cursor) take(s string) bool {
	ok := c.at(s)
	if ok {
		c.pos += len(s)
	}
	return ok
}

// takeNext takes s after any white space and comments.
func (c *cursor) takeNext(s string) bool {
	c.skipSpace()
	return c.take(s)
}

func (c *cursor) takeScalar(n *yaml.Node) bool {
	switch {
	case n.Style&yaml.DoubleQuotedStyle != 0:
		return c.takeQuoted(`"`, `\`)
	case n.Style&yaml.SingleQuotedStyle != 0:
		return c.takeQuoted(`'`, `''`)
	case n.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0:
		return c.takeBlock(n.Value)
	}
	return c.take(n.Value) || c.takeFolded(n.Value)
}

// takeQuoted takes a quoted scalar, in which escape starts a pair of bytes.
func (c *cursor) takeQuoted(quote, escape string) bool {
	if !c.take(quote) {
		return false
	}
	for ; c.pos < len(c.src); c.pos++ {
		if c.at(escape) {
			c.pos++
		} else if c.take(quote) {
			return true
		}
	}
	c.pos = len(c.src)
	return false
}

// takeFolded takes the words of value, whatever white space parts them.
func (c *cursor) takeFolded(value string) bool {
	isSpace := func(r rune) bool { return strings.ContainsRune(spaces, r) }
	for word := range strings.FieldsFuncSeq(value, isSpace) {
		c.skipAny(spaces)
		if !c.take(word) {
			return false
		}
	}
	return true
}

// takeBlock takes a | or > scalar, with the blank lines that its value keeps.
func (c *cursor) takeBlock(value string) bool {
	if !c.take("|") && !c.take(">") {
		return false
	}
	c.pos = lineEnd(c.src, c.pos)
	if !c.takeFolded(value) {
		return false
	}
	c.pos = lineEnd(c.src, c.pos)

	// Each line break at the value's end stands for a blank line, but for the one that
	// ends its last line of text.
	content := strings.TrimRight(value, spaces)
	blankLines := strings.Count(value[len(content):], "\n")
	if content != "" {
		blankLines--
	}
	for range blankLines {
		c.pos = lineEnd(c.src, nextLine(c.src, c.pos))
	}
	return true
}

// lineOf returns the number of the line at pos, from 1.
func lineOf(src string, pos int) int { return 1 + strings.Count(src[:pos], "\n") }

func lineStart(src string, pos int) int { return strings.LastIndexByte(src[:pos], '\n') + 1 }

// nextLine returns the offset of the line after that at pos, or the end of src.
func nextLine(src string, pos int) int {
	_, rest, _ := strings.Cut(src[pos:], "\n")
	return len(src) - len(rest)
}

// lineEnd returns the offset of the LF or CRLF that ends the line at pos.
func lineEnd(src string, pos int) int {
	line, _, _ := strings.Cut(src[pos:], "\n")
	return pos + len(strings.TrimSuffix(line, "\r"))
}

// column returns how far pos is into its line. It counts bytes, so it serves only where
// nothing but indentation and dashes comes before pos.
func column(src string, pos int) int { return pos - lineStart(src, pos) }
