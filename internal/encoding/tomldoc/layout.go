package tomldoc

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A statement is a header or a pair, as offsets into the text.
type statement struct {
	key              []string
	start, end       int // its whole lines, with the last line end
	keyStart, keyEnd int
	equals           int // this and the rest are set for pairs only
	value, valueEnd  int
}

// A section is a header and its pairs. The first has no header.
type section struct {
	statement
	pairs []statement
}

func (s section) last() statement {
	if len(s.pairs) == 0 {
		return s.statement
	}
	return s.pairs[len(s.pairs)-1]
}

func (s section) pair(key string) (statement, bool) {
	i := slices.IndexFunc(s.pairs, func(p statement) bool { return slices.Equal(p.key, []string{key}) })
	if i < 0 {
		return statement{}, false
	}
	return s.pairs[i], true
}

type splice struct {
	start, end int
	with       string
}

// A layout is a document's text and the changes planned for it.
type layout struct {
	text     []byte // every line is ended
	unended  bool   // the document's own last line is not
	eol      string
	sections []section
	splices  []splice
}

func newLayout(src []byte) *layout {
	l := &layout{text: src, eol: text.LineEnd(src), sections: []section{{}}}
	if l.unended = len(src) > 0 && src[len(src)-1] != '\n'; l.unended {
		l.text = slices.Concat(src, []byte(l.eol))
	}
	var p unstable.Parser
	for p.Reset(l.text); p.NextExpression(); {
		if n := p.Expression(); n.Kind == unstable.KeyValue {
			s := &l.sections[len(l.sections)-1]
			s.pairs = append(s.pairs, l.statement(n))
		} else {
			l.sections = append(l.sections, section{statement: l.statement(n)})
		}
	}
	return l
}

func (l *layout) statement(n *unstable.Node) (s statement) {
	for it := n.Key(); it.Next(); {
		key := it.Node()
		if s.key == nil {
			s.keyStart = int(key.Raw.Offset)
		}
		s.key, s.keyEnd = append(s.key, string(key.Data)), int(key.Raw.Offset+key.Raw.Length)
	}
	end := s.keyEnd
	if n.Kind == unstable.KeyValue {
		s.equals = l.skipSpaces(s.keyEnd)
		s.value, s.valueEnd = l.skipSpaces(s.equals+1), int(n.Raw.Offset+n.Raw.Length)
		end = s.valueEnd
	}
	s.start, s.end = l.lineStart(s.keyStart), end+bytes.IndexByte(l.text[end:], '\n')+1
	return s
}

func (l *layout) skipSpaces(at int) int { return len(l.text) - len(bytes.TrimLeft(l.text[at:], " \t")) }

func (l *layout) lineStart(at int) int { return bytes.LastIndexByte(l.text[:at], '\n') + 1 }

func (l *layout) replace(start, end int, with string) {
	l.splices = append(l.splices, splice{start, end, with})
}

// addAfter adds a pair below its neighbour, spaced like it.
func (l *layout) addAfter(neighbour statement, f Field) {
	indent, width, gap := "", 0, " "
	if n := neighbour; n.equals > 0 {
		indent, gap = string(l.text[n.start:n.keyStart]), string(l.text[n.equals+1:n.value])
		width = utf8.RuneCount(l.text[n.keyStart:n.equals])
	}
	l.replace(neighbour.end, neighbour.end, indent+formatPair(f, width, gap)+l.eol)
}

// remove drops a section, up to its last pair, and one blank line above it.
func (l *layout) remove(s section) {
	start := s.start
	if start > 0 {
		if above := l.lineStart(start - 1); len(bytes.TrimSpace(l.text[above:start])) == 0 {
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
	for at > 0 && l.text[l.skipSpaces(l.lineStart(at-1))] == '#' {
		at = l.lineStart(at - 1)
	}
	return at
}

func (l *layout) result() []byte {
	slices.SortStableFunc(l.splices, func(a, b splice) int {
		return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.end, b.end))
	})
	var out []byte
	at := 0
	for _, s := range l.splices {
		out = append(append(out, l.text[at:s.start]...), s.with...)
		at = s.end
	}
	out = append(out, l.text[at:]...)
	if l.unended {
		out = bytes.TrimSuffix(bytes.TrimSuffix(out, []byte("\n")), []byte("\r"))
	}
	return out
}

// formatPair puts the '=' after width characters, or as soon as the key allows.
func formatPair(f Field, width int, gap string) string {
	key := formatKey(f.Key)
	padding := max(width-utf8.RuneCountInString(key), min(len(gap), 1))
	return key + strings.Repeat(" ", padding) + "=" + gap + quote(f.Value)
}

func isBare(key string) bool {
	return key != "" && strings.Trim(key, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-") == ""
}

func formatKey(key string) string {
	if isBare(key) {
		return key
	}
	return quote(key)
}

// quote returns a TOML string, which is a JSON string with DEL escaped too.
// Invalid UTF-8 is replaced, so the edit then fails its check.
func quote(s string) string {
	quoted, _ := appendString(nil, s)
	return strings.ReplaceAll(string(quoted), "\x7f", `\u007f`)
}
