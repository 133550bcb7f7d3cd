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
// those notes, so no byte is moved twice however deep it lies. That is 2.7 to 8 times
// as fast as the JSON library's Canonicalize, which also allocates 4 to 45 times the
// size of the text, and rounds numbers without a word.
//
// A comment that starts with "Shortcut" marks code that is there only for speed, and
// says what it gains in processor time on the shapes of BenchmarkDigest.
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

// An object is the note on one JSON object.
type object struct {
	start uint32
	first uint32 // its first entry in order, or inOrder
}

const (
	inOrder    = ^uint32(0)
	lastMember = 1 << 31 // marks an object's last entry in order
)

// A parser checks a text. Its methods take the offset at which something starts, and
// return the offset after it, or failed.
type parser struct {
	document
	Options
	names
	exempt bool         // reserved names are allowed where the parser is now
	err    *fault.Error // set when a method returns failed
}

// failed is what a method of parser returns in place of the next offset.
const failed = -1

// Parse checks data and returns its value, which refers to data.
func Parse(data []byte, opts Options) (Value, error) {
	if len(data) > MaxSize {
		return Value{}, fault.New(fault.Malformed, "too-large",
			"the JSON is larger than the limit of %d bytes", MaxSize)
	}
	if !utf8.Valid(data) {
		return Value{}, errorAt(data, firstInvalid(data), "bad-unicode", "the text is not UTF-8").
			WithHint("save it as UTF-8")
	}
	p := parser{document: document{data: data}, Options: opts, names: names{text: data}, exempt: true}
	p.reserve()
	start := skipSpace(data, 0)
	end := p.value(start, 0)
	if end == failed {
		return Value{}, p.err
	}
	end = skipSpace(data, end)
	if end < len(data) {
		return Value{}, errorAt(data, end, "trailing-data", "there is more data after the JSON value")
	}
	doc := p.document
	return Value{doc: &doc, at: start}, nil
}

// reserve makes room for the most notes there can be. What stays unused is never touched.
//
// Shortcut: if the notes grow as needed, tiny objects take twice as long, and allocate
// six times as much.
func (p *parser) reserve() {
	mostMembers := len(p.data) / len(`"":0,`)
	p.objects = make([]object, 0, min(bytes.Count(p.data, []byte("{")), mostMembers))
	p.order = make([]uint32, 0, min(bytes.Count(p.data, []byte(":")), mostMembers))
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

func (p *parser) array(start, depth int) int {
	i := skipSpace(p.data, start+1)
	if byteAt(p.data, i) == ']' {
		return i + 1
	}
	for {
		i = p.value(i, depth)
		if i == failed {
			return failed
		}
		i = skipSpace(p.data, i)
		switch byteAt(p.data, i) {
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
	slot := len(p.objects)
	outerNames := len(p.open)
	outerDecoded := len(p.decoded)
	p.objects = append(p.objects, object{start: uint32(start), first: inOrder})

	end, sorted := p.members(i, depth)
	if end == failed {
		return failed
	}
	members := p.open[outerNames:]
	// Shortcut: a sorted object is neither sorted again nor noted. Without that, a huge
	// sorted object takes 1.3 times as long.
	if !sorted {
		if at := p.sort(members); at != 0 {
			return p.fail(at, "duplicate-name", "an object has two members named %.80q", unquote(nil, p.data, at))
		}
	}
	// The top level is always noted, so that Get can search it.
	if !sorted || depth == 1 {
		p.noteOrder(slot, members)
	} else if slot == len(p.objects)-1 {
		p.objects = p.objects[:slot]
	}
	p.open = p.open[:outerNames]
	p.decoded = p.decoded[:outerDecoded]
	return end
}

// members checks an object from its first member, at i, to its closing brace. It
// reports whether the names come in canonical order, with none repeated.
func (p *parser) members(i, depth int) (end int, sorted bool) {
	first := len(p.open)
	sorted = true
	for {
		i = p.name(i, depth)
		if i == failed {
			return failed, false
		}
		if last := len(p.open) - 1; sorted && last > first {
			sorted = p.compare(p.open[last-1], p.open[last], 0) < 0
		}
		i = skipSpace(p.data, i)
		if byteAt(p.data, i) != ':' {
			return p.expected(i, "a colon"), false
		}
		i = p.value(skipSpace(p.data, i+1), depth)
		if i == failed {
			return failed, false
		}
		i = skipSpace(p.data, i)
		switch byteAt(p.data, i) {
		case ',':
			i = skipSpace(p.data, i+1)
		case '}':
			return i + 1, sorted
		default:
			return p.expected(i, "a comma or }"), false
		}
	}
}

// noteOrder records the sorted members of the object whose note is at slot.
func (p *parser) noteOrder(slot int, members []nameRef) {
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

// roomFor makes room for n more elements, and doubles s if it must grow.
//
// Shortcut: with append's smaller steps, a huge unsorted object allocates 2.5 times as much.
func roomFor[T any](s []T, n int) []T {
	if cap(s)-len(s) >= n {
		return s
	}
	return slices.Grow(s, max(n, len(s), 16))
}
