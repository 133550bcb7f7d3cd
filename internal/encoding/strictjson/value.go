package strictjson

import (
	"iter"
	"slices"
)

// A Value is a place in a text that [Parse] has checked. The zero value is
// [Absent], and has no members, elements or text.
type Value struct {
	doc   *document
	name  int // the offset of its name, if it is a member
	at    int
	depth int
}

// A Type is one of the types of JSON.
type Type int

// The types of a [Value].
const (
	Absent Type = iota
	Null
	Bool
	Number
	String
	Array
	Object
)

// Type returns the type of v.
func (v Value) Type() Type {
	if v.doc == nil {
		return Absent
	}
	switch v.doc.data[v.at] {
	case 'n':
		return Null
	case 't', 'f':
		return Bool
	case '"':
		return String
	case '[':
		return Array
	case '{':
		return Object
	}
	return Number
}

// Exists reports whether v is not [Absent].
func (v Value) Exists() bool { return v.doc != nil }

// Start returns the offset of the first byte of v.
func (v Value) Start() int { return v.at }

// End returns the offset after v. It takes time in proportion to v's size.
func (v Value) End() int { return v.at + len(v.Raw()) }

// NameSpan returns the offsets of a member's name, with its quotes.
func (v Value) NameSpan() (start, end int) { return v.name, skipString(v.doc.data, v.name) }

// Name returns a member's name.
func (v Value) Name() string { return string(unquote(nil, v.doc.data, v.name)) }

// Raw returns v as it is written.
func (v Value) Raw() []byte {
	if v.doc == nil {
		return nil
	}
	return slices.Clip(v.doc.data[v.at:skipValue(v.doc.data, v.at)])
}

// Text returns the text of a [String], and "" for any other type.
func (v Value) Text() string {
	if v.Type() != String {
		return ""
	}
	return string(unquote(nil, v.doc.data, v.at))
}

// True reports whether v is true.
func (v Value) True() bool { return v.doc != nil && v.doc.data[v.at] == 't' }

// Get returns an object's member, which may be [Absent]. At the top level it is
// a binary search; below, it reads through the object.
func (v Value) Get(name string) Value {
	if v.Type() != Object {
		return Value{}
	}
	var buf []byte
	compare := func(entry uint32, name string) int {
		buf = unquote(buf[:0], v.doc.data, int(entry&^lastMember))
		return compareNames(buf, name)
	}
	if v.depth == 0 && len(v.doc.objects) > 0 {
		// The top level ends last, so its entries end the list.
		order := v.doc.order[v.doc.objects[0].first:]
		i, found := slices.BinarySearchFunc(order, name, compare)
		if !found {
			return Value{}
		}
		return v.member(int(order[i] &^ lastMember))
	}
	for member := range v.Children() {
		if compare(uint32(member.name), name) == 0 {
			return member
		}
	}
	return Value{}
}

// compareNames orders two unescaped names as the canonical form does.
func compareNames(a []byte, b string) int {
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			return int(rank(a[i], endOfName)) - int(rank(b[i], endOfName))
		}
	}
	return len(a) - len(b)
}

// Children yields an object's members or an array's elements, as written.
func (v Value) Children() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		t := v.Type()
		if t != Object && t != Array {
			return
		}
		data := v.doc.data
		i := skipSpace(data, v.at+1)
		for data[i] != '}' && data[i] != ']' {
			child := Value{doc: v.doc, at: i, depth: v.depth + 1}
			if t == Object {
				child = v.member(i)
			}
			if !yield(child) {
				return
			}
			i = skipSpace(data, skipValue(data, child.at))
			if data[i] == ',' {
				i = skipSpace(data, i+1)
			}
		}
	}
}

// member returns the member of v whose name is at that offset.
func (v Value) member(name int) Value {
	at := skipColon(v.doc.data, skipString(v.doc.data, name))
	return Value{doc: v.doc, name: name, at: at, depth: v.depth + 1}
}

// skipColon goes from the end of a name to its value.
func skipColon(data []byte, i int) int { return skipSpace(data, skipSpace(data, i)+1) }

// skipValue returns the end of the checked value at i.
func skipValue(data []byte, i int) int {
	switch data[i] {
	case '"':
		return skipString(data, i)
	case 't', 'n':
		return i + len("true")
	case 'f':
		return i + len("false")
	case '{', '[':
		return skipBrackets(data, i)
	}
	end, _ := skipNumber(data, i)
	return end
}

// skipBrackets returns the end of the checked object or array at i.
func skipBrackets(data []byte, i int) int {
	for open := 0; ; i++ {
		switch data[i] {
		case '"':
			i = skipString(data, i) - 1
		case '{', '[':
			open++
		case '}', ']':
			open--
			if open == 0 {
				return i + 1
			}
		}
	}
}
