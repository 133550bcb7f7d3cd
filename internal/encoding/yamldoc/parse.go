package yamldoc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

const (
	maxSize    = 64 << 20 // bytes in a file
	maxDepth   = 64       // levels of nesting
	maxAliased = 4 << 20  // what all aliases together stand for, as Node.weight counts
)

// A Doc is a parsed file. Edits must not run beside other calls.
type Doc struct {
	path string
	enc  text.Encoding
	src  string // UTF-8, without a byte-order mark
	eol  string // the line end that the file uses
	root Node
	end  int // offset of the "..." marker, or the length of src
}

// Parse reads a file's bytes. The root must be a mapping, and a file without
// content is an empty one. Errors have the code "bad-yaml" and name path.
func Parse(path string, data []byte) (*Doc, error) {
	d, err := parse(data)
	if err != nil {
		return nil, err.At(path, err.Line)
	}
	d.path = path
	return d, nil
}

// Root returns the top-level mapping. Later edits do not show in it.
func (d *Doc) Root() Node { return d.root }

// Bytes returns a copy of the file in its original encoding.
func (d *Doc) Bytes() []byte { return d.enc.Encode([]byte(d.src)) }

func parse(data []byte) (*Doc, *fault.Error) {
	if len(data) > maxSize {
		return nil, badYAML(0, "the file is larger than %d MiB", maxSize>>20)
	}
	utf8, enc, err := text.Decode(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-yaml")
		return nil, badYAML(e.Line, "%s", e.Message).WithHint("%s", e.Hint)
	}
	d := &Doc{enc: enc, src: string(utf8), eol: text.LineEnd(utf8)}
	if err := checkCharacters(d.src); err != nil {
		return nil, err
	}
	if err := checkMarks(d.src); err != nil {
		return nil, err
	}
	docs, err := decode(utf8)
	if err != nil {
		return nil, syntaxError(utf8, err)
	}
	if len(docs) > 1 {
		return nil, badYAML(docs[1].Line, "a second YAML document starts here, and only one is allowed")
	}
	// A file without content has no document, and reads as one empty value.
	top := &yaml.Node{Kind: yaml.ScalarNode}
	if len(docs) == 1 {
		top = docs[0].Content[0]
	}
	r := reader{cursor: cursor{src: d.src}, anchors: map[string]*Node{}}
	root, end, failure := r.readDocument(top)
	if failure != nil {
		return nil, failure
	}
	d.root = root
	d.end = end
	return d, nil
}

// decode returns the first two documents, or as many as there are.
func decode(src []byte) ([]*yaml.Node, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(src))
	var docs []*yaml.Node
	for len(docs) < 2 {
		doc := new(yaml.Node)
		err := decoder.Decode(doc)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		docs = append(docs, doc)
	}
	return docs, nil
}

// syntaxError adds the right line to the library's error. The library's own line is often
// absent, or that of the enclosing mapping. So this searches for the fewest whole lines
// of src that fail in the same way.
func syntaxError(src []byte, err error) *fault.Error {
	offset := sort.Search(len(src), func(i int) bool {
		toLineEnd := bytes.IndexByte(src[i:], '\n')
		if toLineEnd < 0 {
			return true
		}
		_, prefixErr := decode(src[:i+toLineEnd+1])
		return prefixErr != nil && prefixErr.Error() == err.Error()
	})
	line := 1 + bytes.Count(src[:offset], []byte("\n"))
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.HasPrefix(message, "line ") {
		_, message, _ = strings.Cut(message, ": ")
	}
	failure := badYAML(line, "invalid YAML: %.200s", text.Printable(message))
	if hint := pastingHint(src, line); hint != "" {
		return failure.WithHint("%s", hint)
	}
	return failure
}

// pastingHint names what an editor or a web page has left on or just before a line that does
// not parse, or returns "". It quotes nothing, since the file may hold a secret.
func pastingHint(src []byte, line int) string {
	lines := strings.Split(string(src), "\n")
	if strings.HasPrefix(strings.TrimSpace(lines[0]), "```") {
		return "the file begins with a Markdown fence; remove the lines of ```"
	}
	for number := min(line, len(lines)); number >= max(1, line-1); number-- {
		content := lines[number-1]
		if strings.HasPrefix(strings.TrimLeft(content, " "), "\t") {
			return fmt.Sprintf("line %d is indented with a tab, and YAML takes only spaces", number)
		}
		if strings.ContainsRune(content, '\u00a0') {
			return fmt.Sprintf("line %d has a no-break space, which looks like a space and is none; type it anew", number)
		}
	}
	return ""
}

// checkCharacters refuses what YAML forbids, and what only YAML 1.1 or only
// some editors take for a line break.
func checkCharacters(src string) *fault.Error {
	for i, r := range src {
		switch {
		case r >= ' ' && r <= '~', r == '\n', r == '\t':
			// Printable ASCII, LF and tabs are allowed.
		case r == '\r' && strings.HasPrefix(src[i:], "\r\n"):
			// CR is allowed only before LF.
		case r < 0xa0, r == 0x2028, r == 0x2029, r == 0xfeff, r == 0xfffe, r == 0xffff:
			return badYAML(lineOf(src, i), "the invisible character %U is not allowed", r).WithHint("remove it")
		}
	}
	return nil
}

func badYAML(line int, format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-yaml", format, args...).At("", line)
}
