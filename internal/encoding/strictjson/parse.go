// Package strictjson reads JSON that has one meaning only, and writes it in the
// canonical form of RFC 8785.
//
// The input is UTF-8 without a byte-order mark. What is refused is a
// [fault.Malformed] that gives the line, and the column in its message:
//
//	bad-json        not RFC 8259
//	trailing-data   anything but white space after the value
//	bad-unicode     invalid UTF-8, or an escape that is half of a surrogate pair
//	duplicate-name  two members with one name, compared after unescaping
//	lossy-number    a number that the canonical form would turn into another
//	reserved-name   see [Options]
//	too-large       more than [MaxSize] bytes
//	too-deep        more than [MaxDepth] levels
//
// No tree is built. [Parse] checks the text and notes the order of the members
// of each unsorted object, and [Value.Digest] streams from the text by
// those notes, so no byte is moved twice however deep it lies.
package strictjson

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

// The limits on a text.
const (
	MaxSize  = 1 << 30
	MaxDepth = 1000
)

// Options make [Parse] refuse more.
type Options struct {
	// SafeIntegers refuses every plain integer beyond ±(2^53−1), even one that
	// the canonical form keeps.
	SafeIntegers bool
	// Reserved names are refused at any depth of a top-level object, except in its
	// member called Exempt, and as that member's name.
	Reserved []string
	Exempt   string
}

// A document is a checked text and what its canonical form needs. MaxSize lets
// every offset fit in 31 bits.
type document struct {
	data    []byte
	objects []object // by start; an object that is missing is sorted
	order   []uint32 // offsets of names, in canonical order for each object
}

type object struct {
	start uint32
	first uint32 // its first entry in order, or inOrder
}

const (
	inOrder    = ^uint32(0)
	lastMember = 1 << 31 // marks an object's last entry in order
)

type parser struct {
	document
	Options
	names
	exempt bool
	err    *fault.Error
}

// failed is what a method of parser returns in place of the next offset.
const failed = -1

// Parse checks data and returns its value, which refers to data.
func Parse(data []byte, opts Options) (Value, error) {
	if len(data) > MaxSize {
		return Value{}, fault.New(fault.Malformed, "too-large", "the JSON is larger than the limit of %d bytes", MaxSize)
	}
	if !utf8.Valid(data) {
		return Value{}, errorAt(data, firstInvalid(data), "bad-unicode", "the text is not UTF-8").WithHint("save it as UTF-8")
	}
	p := parser{document: document{data: data}, Options: opts, names: names{text: data}, exempt: true}
	// Room for the most there can be: growing would copy, and what stays unused is never touched.
	most := func(mark string) int { return min(bytes.Count(data, []byte(mark)), len(data)/len(`"":0,`)) }
	p.objects, p.order = make([]object, 0, most("{")), make([]uint32, 0, most(":"))
	start := skipSpace(data, 0)
	end := p.value(start, 0)
	if end == failed {
		return Value{}, p.err
	}
	if end = skipSpace(data, end); end < len(data) {
		return Value{}, errorAt(data, end, "trailing-data", "there is more data after the JSON value")
	}
	doc := p.document
	return Value{doc: &doc, at: start}, nil
}

func (p *parser) value(i, depth int) int {
	switch c := byteAt(p.data, i); {
	case c == '"':
		end, _ := p.quoted(i)
		return end
	case c == '-' || isDigit(c):
		return p.number(i)
	case (c == '{' || c == '[') && depth == MaxDepth:
		return p.fail(i, "too-deep", "a value is nested more than %d deep", MaxDepth)
	case c == '{':
		return p.object(i, depth+1)
	case c == '[':
		return p.array(i, depth+1)
	}
	for _, word := range [...]string{"true", "false", "null"} {
		if end := i + len(word); end <= len(p.data) && string(p.data[i:end]) == word {
			return end
		}
	}
	return p.expected(i, "a value")
}

func (p *parser) array(i, depth int) int {
	if i = skipSpace(p.data, i+1); byteAt(p.data, i) == ']' {
		return i + 1
	}
	for {
		if i = p.value(i, depth); i == failed {
			return failed
		}
		switch i = skipSpace(p.data, i); byteAt(p.data, i) {
		case ',':
			i = skipSpace(p.data, i+1)
		case ']':
			return i + 1
		default:
			return p.expected(i, "a comma or ]")
		}
	}
}

func (p *parser) object(start, depth int) int {
	i := skipSpace(p.data, start+1)
	if byteAt(p.data, i) == '}' {
		return i + 1
	}
	slot, base, decoded := len(p.objects), len(p.open), len(p.decoded)
	p.objects = append(p.objects, object{uint32(start), inOrder})
	sorted := true
	for {
		if i = p.name(i, depth); i == failed {
			return failed
		}
		if n := len(p.open); sorted && n > base+1 {
			sorted = p.compare(p.open[n-2], p.open[n-1], 0) < 0
		}
		if i = skipSpace(p.data, i); byteAt(p.data, i) != ':' {
			return p.expected(i, "a colon")
		}
		if i = p.value(skipSpace(p.data, i+1), depth); i == failed {
			return failed
		}
		if i = skipSpace(p.data, i); byteAt(p.data, i) != ',' {
			break
		}
		i = skipSpace(p.data, i+1)
	}
	if byteAt(p.data, i) != '}' {
		return p.expected(i, "a comma or }")
	}
	members := p.open[base:]
	if !sorted {
		if at := p.sort(members); at != 0 {
			return p.fail(at, "duplicate-name", "an object has two members named %.80q", unquote(nil, p.data, at))
		}
	}
	// The top level is always noted, so that Get can search it.
	if !sorted || depth == 1 {
		p.note(slot, members)
	} else if slot == len(p.objects)-1 {
		p.objects = p.objects[:slot]
	}
	p.open, p.decoded = p.open[:base], p.decoded[:decoded]
	return i + 1
}

func (p *parser) note(slot int, members []nameRef) {
	p.objects[slot].first = uint32(len(p.order))
	for _, ref := range members {
		p.order = append(p.order, uint32(p.offset(ref)))
	}
	p.order[len(p.order)-1] |= lastMember
}

// name reads a member's name and adds it to those that are open.
func (p *parser) name(i, depth int) int {
	if byteAt(p.data, i) != '"' {
		return p.expected(i, "a name in double quotes")
	}
	end, escaped := p.quoted(i)
	if end == failed {
		return failed
	}
	name := p.push(i, end, escaped)
	if depth == 1 {
		p.exempt = p.Exempt != "" && string(name) == p.Exempt
	}
	for _, reserved := range p.Reserved {
		if string(name) == reserved && !p.exempt {
			return p.fail(i, "reserved-name", "a member named %q is not allowed here", reserved)
		}
	}
	return end
}

func (p *parser) expected(i int, what string) int {
	if i >= len(p.data) {
		return p.fail(len(p.data), "bad-json", "the JSON ends where %s should be", what)
	}
	r, _ := utf8.DecodeRune(p.data[i:])
	return p.fail(i, "bad-json", "the JSON has %q where %s should be", r, what)
}

func (p *parser) fail(i int, code, format string, args ...any) int {
	p.err = errorAt(p.data, i, code, fmt.Sprintf(format, args...))
	return failed
}

// byteAt returns 0, which JSON allows nowhere, beyond the end.
func byteAt(data []byte, i int) byte {
	if uint(i) < uint(len(data)) {
		return data[i]
	}
	return 0
}

func skipSpace(data []byte, i int) int {
	for uint(i) < uint(len(data)) && isSpace(data[i]) {
		i++
	}
	return i
}

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\n' || c == '\t' || c == '\r') }

// roomFor doubles s if it must grow: append's smaller steps leave much more garbage.
func roomFor[T any](s []T, n int) []T {
	if cap(s)-len(s) >= n {
		return s
	}
	return slices.Grow(s, max(n, len(s), 16))
}
