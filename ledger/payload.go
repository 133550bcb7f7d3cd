package ledger

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

const (
	payloadMaxDepth  = 256
	payloadMaxDigits = 4300 // Python reads no longer integer

	// strconv.ParseFloat misreads a number with over 800 digits before its point, or
	// whose zeros offset a huge exponent, and would hash it as another value.
	payloadMaxFloat = 800
)

// A payloadMember is a member of an open object, and where its text lies in the output.
type payloadMember struct {
	name       string
	start, end int32
}

// canonicalPayload appends the bytes that payload_hash covers: Python's compact,
// key-sorted, ASCII-only JSON. Of two members with one name the last is kept. With
// writing it refuses those, NaN, infinities, unpaired surrogates and anything but
// an object.
func canonicalPayload(dst, json []byte, writing bool) ([]byte, error) {
	p := parser{writing: writing}
	return p.canonical(dst, json)
}

// canonical is [canonicalPayload] with the settings of a new parser.
func (p *parser) canonical(dst, json []byte) ([]byte, error) {
	if len(json) > maxEntrySize {
		return dst, entryTooLarge()
	}
	p.text = string(json)
	p.out = dst[len(dst):]
	if p.writing && p.peek() != '{' {
		return dst, fault.New(fault.Malformed, "bad-payload", "a payload must be a JSON object")
	}
	if err := p.payload(); err != nil {
		return dst, err
	}
	return append(dst, p.out...), nil
}

// payload reads a text that is one value.
func (p *parser) payload() *fault.Error {
	if err := p.value(0); err != nil {
		return err
	}
	return p.end()
}

// value reads any value, and appends its canonical form to p.out.
func (p *parser) value(depth int) *fault.Error {
	first := p.peek()
	if (first == '{' || first == '[') && depth == payloadMaxDepth {
		return p.fail("too-deep", "a value is nested more than %d deep", payloadMaxDepth)
	}
	var err *fault.Error
	switch first {
	case '{':
		err = p.object(depth + 1)
	case '[':
		err = p.array(depth + 1)
	case '"':
		err = p.stringValue()
	default:
		err = p.scalar()
	}
	if err != nil {
		return err
	}
	if len(p.out) > maxEntrySize {
		return entryTooLarge()
	}
	return nil
}

func (p *parser) stringValue() *fault.Error {
	s, err := p.quoted()
	if err != nil {
		return err
	}
	return p.appendString(s)
}

// appendString works in pieces, since escaping can make a string six times as long.
func (p *parser) appendString(s string) *fault.Error {
	const piece = 64 << 10
	for first := true; first || s != ""; first = false {
		n := min(len(s), piece)
		for n < len(s) && !utf8.RuneStart(s[n]) {
			n++
		}
		seam := len(p.out)
		p.out, _ = appendQuoted(p.out, s[:n], true)
		if !first {
			p.out = slices.Delete(p.out, seam-1, seam+1) // the two quotes between the pieces
		}
		if len(p.out) > maxEntrySize {
			return entryTooLarge()
		}
		s = s[n:]
	}
	return nil
}

func (p *parser) array(depth int) *fault.Error {
	p.pos++ // the bracket
	p.out = append(p.out, '[')
	for more := !p.take(']'); more; {
		err := p.value(depth)
		if err != nil {
			return err
		}
		more, err = p.more(']')
		if err != nil {
			return err
		}
		if more {
			p.out = append(p.out, ',')
		}
	}
	p.out = append(p.out, ']')
	return nil
}

// object writes the members as they come, and sorts them afterwards if it must.
func (p *parser) object(depth int) *fault.Error {
	p.pos++ // the brace
	p.out = append(p.out, '{')
	first := len(p.members) // those before it belong to the enclosing objects
	sorted := true
	for more := !p.take('}'); more; {
		name, err := p.name()
		if err != nil {
			return err
		}
		if previous := len(p.members) - 1; previous >= first {
			sorted = sorted && p.members[previous].name < name
			p.out = append(p.out, ',')
		}
		if err := p.objectMember(name, depth); err != nil {
			return err
		}
		more, err = p.more('}')
		if err != nil {
			return err
		}
	}
	if !sorted {
		if err := p.sort(p.members[first:]); err != nil {
			return err
		}
	}
	p.members = p.members[:first]
	p.out = append(p.out, '}')
	return nil
}

// objectMember writes name and the value that comes next, and adds them to p.members.
func (p *parser) objectMember(name string, depth int) *fault.Error {
	start := len(p.out)
	if err := p.appendString(name); err != nil {
		return err
	}
	p.out = append(p.out, ':')
	if err := p.value(depth); err != nil {
		return err
	}
	if n := len(p.members); n == cap(p.members) {
		p.members = slices.Grow(p.members, n) // append's smaller steps leave much more garbage
	}
	p.members = append(p.members, payloadMember{name: name, start: int32(start), end: int32(len(p.out))})
	return nil
}

// sort rewrites the members that end the output in order of their names.
func (p *parser) sort(members []payloadMember) *fault.Error {
	start := members[0].start
	p.scratch = append(p.scratch[:0], p.out[start:]...)
	p.out = p.out[:start]
	slices.SortFunc(members, func(a, b payloadMember) int {
		if order := strings.Compare(a.name, b.name); order != 0 {
			return order
		}
		return int(a.start - b.start)
	})
	for i, m := range members {
		if i+1 < len(members) && members[i+1].name == m.name {
			if p.writing {
				return p.fail("duplicate-member", "an object has two members named %.80q", m.name)
			}
			p.repeated = true
			continue
		}
		p.out = append(p.out, p.scratch[m.start-start:m.end-start]...)
		p.out = append(p.out, ',')
	}
	p.out = p.out[:len(p.out)-1] // the last comma
	return nil
}

// scalar reads a number, or a word such as null.
func (p *parser) scalar() *fault.Error {
	start := p.pos
	switch {
	case p.word("null"), p.word("true"), p.word("false"):
		p.out = append(p.out, p.text[start:p.pos]...)
		return nil
	case p.word("NaN"), p.word("Infinity"), p.word("-Infinity"):
		return p.appendNonFinite(p.text[start:p.pos])
	}
	text, integer, err := p.number()
	if err != nil {
		return err
	}
	switch {
	case !integer && len(text) > payloadMaxFloat:
		return p.fail("too-large", "a number with a fraction or an exponent has more than %d characters", payloadMaxFloat)
	case !integer:
		return p.appendFloat(text)
	case len(strings.TrimPrefix(text, "-")) > payloadMaxDigits:
		return p.fail("too-large", "an integer has more than %d digits", payloadMaxDigits)
	case text == "-0":
		text = "0"
	}
	p.out = append(p.out, text...)
	return nil
}

// appendFloat spells a number as Python spells a float.
func (p *parser) appendFloat(text string) *fault.Error {
	start := len(p.out)
	f, _ := strconv.ParseFloat(text, 64) // it can only overflow, which gives an infinity
	size := math.Abs(f)
	switch {
	case math.IsInf(f, 1):
		return p.appendNonFinite("Infinity")
	case math.IsInf(f, -1):
		return p.appendNonFinite("-Infinity")
	case f != 0 && (size < 1e-4 || size >= 1e16):
		p.out = strconv.AppendFloat(p.out, f, 'e', -1, 64)
	case f == math.Trunc(f):
		p.out = append(strconv.AppendFloat(p.out, f, 'f', -1, 64), ".0"...)
	default:
		p.out = strconv.AppendFloat(p.out, f, 'f', -1, 64)
	}
	if p.rounded != nil {
		p.rounded.note(text, p.out[start:])
	}
	return nil
}

func (p *parser) appendNonFinite(word string) *fault.Error {
	if p.writing {
		return p.fail("bad-payload", "a number is %s, which JSON cannot hold", word)
	}
	p.out = append(p.out, word...)
	return nil
}
