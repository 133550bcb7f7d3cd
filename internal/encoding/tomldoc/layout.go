package tomldoc

import (
	"bytes"
	"cmp"
	"slices"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A statement is a header or a pair, as offsets into the text.
type statement struct {
	key []string

	// These span its whole lines, with the last line end.
	start int
	end   int

	keyStart int
	keyEnd   int

	// These are set only for a pair.
	equals     int
	valueStart int
	valueEnd   int
}

// hasKey reports whether the statement's key is that one name, without dots.
func (s statement) hasKey(name string) bool { return len(s.key) == 1 && s.key[0] == name }

// A section is a header and its pairs. The first has no header.
type section struct {
	statement
	pairs []statement
}

// last returns the section's last pair, or its header if it has none.
func (s section) last() statement {
	if len(s.pairs) == 0 {
		return s.statement
	}
	return s.pairs[len(s.pairs)-1]
}

func (s section) pair(key string) (statement, bool) {
	i := slices.IndexFunc(s.pairs, func(p statement) bool { return p.hasKey(key) })
	if i < 0 {
		return statement{}, false
	}
	return s.pairs[i], true
}

// A splice is a planned change: the text from start to end is to be replaced.
type splice struct {
	start int
	end   int
	with  string
}

// A layout is a document's text and the changes planned for it.
type layout struct {
	text     []byte // with a line end after the last line too
	addedEOL bool   // whether that line end was added here
	eol      string
	sections []section
	splices  []splice
}

// newLayout finds the statements in src, which must be valid TOML.
func newLayout(src []byte) *layout {
	l := &layout{text: src, eol: text.LineEnd(src), sections: []section{{}}}
	if len(src) > 0 && src[len(src)-1] != '\n' {
		l.text = slices.Concat(src, []byte(l.eol))
		l.addedEOL = true
	}
	var parser unstable.Parser
	parser.Reset(l.text)
	for parser.NextExpression() {
		node := parser.Expression()
		if node.Kind != unstable.KeyValue {
			l.sections = append(l.sections, section{statement: l.locate(node)})
			continue
		}
		current := &l.sections[len(l.sections)-1]
		current.pairs = append(current.pairs, l.locate(node))
	}
	return l
}

// locate finds the parts of a header or a pair in the text.
func (l *layout) locate(node *unstable.Node) statement {
	var s statement
	for parts := node.Key(); parts.Next(); {
		part := parts.Node()
		if s.key == nil {
			s.keyStart = int(part.Raw.Offset)
		}
		s.key = append(s.key, string(part.Data))
		s.keyEnd = int(part.Raw.Offset + part.Raw.Length)
	}
	contentEnd := s.keyEnd
	if node.Kind == unstable.KeyValue {
		s.equals = l.skipSpaces(s.keyEnd)
		s.valueStart = l.skipSpaces(s.equals + 1)
		s.valueEnd = int(node.Raw.Offset + node.Raw.Length)
		contentEnd = s.valueEnd
	}
	s.start = l.lineStart(s.keyStart)
	s.end = l.nextLine(contentEnd)
	return s
}

func (l *layout) skipSpaces(at int) int {
	rest := bytes.TrimLeft(l.text[at:], " \t")
	return len(l.text) - len(rest)
}

func (l *layout) nextLine(at int) int { return at + bytes.IndexByte(l.text[at:], '\n') + 1 }

func (l *layout) lineStart(at int) int { return bytes.LastIndexByte(l.text[:at], '\n') + 1 }

func (l *layout) replace(start, end int, with string) {
	l.splices = append(l.splices, splice{start: start, end: end, with: with})
}

// addAfter adds a pair below its neighbour, spaced like it.
func (l *layout) addAfter(neighbour statement, f Field) {
	indent := ""
	width := 0
	gap := " "
	if neighbour.equals > 0 {
		indent = string(l.text[neighbour.start:neighbour.keyStart])
		width = utf8.RuneCount(l.text[neighbour.keyStart:neighbour.equals])
		gap = string(l.text[neighbour.equals+1 : neighbour.valueStart])
	}
	l.replace(neighbour.end, neighbour.end, indent+formatPair(f, width, gap)+l.eol)
}

// remove drops a section, up to its last pair, and one blank line above it.
func (l *layout) remove(s section) {
	start := s.start
	if start > 0 {
		above := l.lineStart(start - 1)
		if len(bytes.TrimSpace(l.text[above:start])) == 0 {
			start = above
		}
	}
	l.replace(start, s.last().end, "")
}

// topEnd returns where a first top-level key goes: above the first header and
// the comments that touch it.
func (l *layout) topEnd() int {
	if len(l.sections) == 1 {
		return len(l.text)
	}
	at := l.sections[1].start
	for at > 0 {
		above := l.lineStart(at - 1)
		if l.text[l.skipSpaces(above)] != '#' {
			break
		}
		at = above
	}
	return at
}

// result returns the text with every planned change made.
func (l *layout) result() []byte {
	slices.SortStableFunc(l.splices, func(a, b splice) int {
		return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.end, b.end))
	})
	var out []byte
	at := 0
	for _, s := range l.splices {
		out = append(out, l.text[at:s.start]...)
		out = append(out, s.with...)
		at = s.end
	}
	out = append(out, l.text[at:]...)
	if l.addedEOL {
		out = bytes.TrimSuffix(out, []byte("\n"))
		out = bytes.TrimSuffix(out, []byte("\r"))
	}
	return out
}
