// Package yamldoc reads a YAML manifest as typed nodes, and edits it without
// disturbing its other bytes.
//
// A manifest decides who is trusted, so [Parse] refuses what YAML parsers read
// in different ways:
//
//   - several documents, directives, and tags other than !!str, !!seq and !!map;
//   - duplicate keys, merge keys, and keys that are not simply a name and a colon;
//   - unquoted keys that may be a null, a boolean, a date or a number, unless
//     they are whole numbers in their shortest form;
//   - an anchor defined twice, and an alias inside its own anchor;
//   - control characters, and line breaks other than LF and CRLF.
//
// Scalars are never converted: the caller gets their text. A file has at most
// 64 MiB, 200,000 values and comments, and 64 levels of nesting. An alias shares
// its anchor's nodes, and all aliases together may stand for 4 MiB, which bounds
// any walk of the tree.
//
// Each edit parses its result and compares it with the old document plus the
// change. If they differ, as when an alias would carry the change elsewhere,
// the edit fails with the code "cannot-edit" and the [Doc] stays as it was.
package yamldoc

import (
	"bytes"
	"errors"
	"io"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

const (
	maxSize    = 64 << 20
	maxDepth   = 64
	maxAliased = 4 << 20
)

// A Doc is a parsed file. Edits must not run beside other calls.
type Doc struct {
	path string
	enc  text.Encoding
	src  string // UTF-8, without a byte-order mark
	eol  string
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
		return nil, bad(0, "the file is larger than %d MiB", maxSize>>20)
	}
	utf8, enc, err := text.Decode(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-yaml")
		return nil, bad(e.Line, "%s", e.Message).WithHint("%s", e.Hint)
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
		return nil, bad(docs[1].Line, "a second YAML document starts here, and only one is allowed")
	}
	top := &yaml.Node{Kind: yaml.ScalarNode}
	if len(docs) == 1 {
		top = docs[0].Content[0]
	}
	r := reader{cursor: cursor{src: d.src}, anchors: map[string]*Node{}}
	var failure *fault.Error
	d.root, d.end, failure = r.document(top)
	return d, failure
}

// decode returns the first two documents, or as many as there are.
func decode(src []byte) ([]*yaml.Node, error) {
	var docs []*yaml.Node
	for dec := yaml.NewDecoder(bytes.NewReader(src)); len(docs) < 2; {
		doc := new(yaml.Node)
		if err := dec.Decode(doc); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		docs = append(docs, doc)
	}
	return docs, nil
}

// syntaxError names the first line by which src fails with err. The library's
// own line is often absent, or that of the enclosing mapping.
func syntaxError(src []byte, err error) *fault.Error {
	size := sort.Search(len(src), func(i int) bool {
		n := bytes.IndexByte(src[i:], '\n')
		if n < 0 {
			return true
		}
		_, e := decode(src[:i+n+1])
		return e != nil && e.Error() == err.Error()
	})
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.HasPrefix(message, "line ") {
		_, message, _ = strings.Cut(message, ": ")
	}
	return bad(1+bytes.Count(src[:size], []byte("\n")), "invalid YAML: %.200s", text.Printable(message))
}

// checkCharacters refuses what YAML forbids, and what only YAML 1.1 or only
// some editors take for a line break.
func checkCharacters(src string) *fault.Error {
	for i, r := range src {
		switch {
		case r >= ' ' && r <= '~', r == '\n', r == '\t':
		case r == '\r' && strings.HasPrefix(src[i:], "\r\n"):
		case r < 0xa0, r == 0x2028, r == 0x2029, r == 0xfeff, r == 0xfffe, r == 0xffff:
			return bad(lineOf(src, i), "the invisible character %U is not allowed", r).WithHint("remove it")
		}
	}
	return nil
}

func bad(line int, format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-yaml", format, args...).At("", line)
}
