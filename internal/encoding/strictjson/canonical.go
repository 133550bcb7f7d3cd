package strictjson

import (
	"crypto/sha256"
	"hash"
	"slices"
	"sort"

	"github.com/go-json-experiment/json/jsontext"
)

// Canonical checks data as [Parse] does and returns its RFC 8785 form.
func Canonical(data []byte) ([]byte, error) {
	v, err := Parse(data, Options{})
	if err != nil {
		return nil, err
	}
	return v.Canonical(), nil
}

// Canonical returns the RFC 8785 form of v, or nil if v is absent.
func (v Value) Canonical() []byte {
	if v.doc == nil {
		return nil
	}
	w := writer{document: v.doc, buf: make([]byte, 0, v.End()-v.at)}
	w.value(v.at, v.depth)
	return w.buf
}

// Digest returns the SHA-256 digest of the RFC 8785 form of v, which must not be
// absent, without the members whose values are given. It holds only a small
// part of that form at a time.
func (v Value) Digest(without ...Value) [sha256.Size]byte {
	w := writer{document: v.doc, hash: sha256.New()}
	for _, member := range without {
		if member.doc != nil {
			w.omit = append(w.omit, member.name)
			w.omitDepth = max(w.omitDepth, member.depth)
		}
	}
	w.value(v.at, v.depth)
	w.flush()
	return [sha256.Size]byte(w.hash.Sum(nil))
}

// flushSize is about how much of the canonical form Digest holds at a time.
const flushSize = 32 << 10

// A writer makes the canonical form of a checked text. Its methods return the
// offset after what they wrote.
type writer struct {
	*document
	buf       []byte
	hash      hash.Hash // if nil, buf keeps everything
	omit      []int     // the offsets of the names of the members to leave out
	omitDepth int       // the depth of the deepest of those
	near      int       // the index in objects where the last search ended
	unquoted  []byte    // scratch for a string with escapes
}

func (w *writer) flush() {
	w.hash.Write(w.buf)
	w.buf = w.buf[:0]
}

func (w *writer) write(text []byte) {
	if len(w.buf)+len(text) > flushSize && w.hash != nil {
		w.flush()
		if len(text) > flushSize {
			w.hash.Write(text)
			return
		}
	}
	w.buf = append(w.buf, text...)
}

func (w *writer) value(i, depth int) int {
	switch w.data[i] {
	case '"':
		return w.quoted(i)
	case '{':
		return w.object(i, depth+1)
	case '[':
		return w.array(i, depth+1)
	case 't', 'n':
		w.write(w.data[i : i+len("true")])
		return i + len("true")
	case 'f':
		w.write(w.data[i : i+len("false")])
		return i + len("false")
	}
	return w.number(i)
}

func (w *writer) number(start int) int {
	end, canonical := skipNumber(w.data, start)
	if canonical == nil {
		w.buf = appendNumber(w.buf, w.data[start:end])
	}
	w.write(canonical) // even when nil, so that a full buffer is flushed
	return end
}

// quoted copies a string that has no escapes, since that is canonical as it stands.
func (w *writer) quoted(start int) int {
	if i := skipPlain(w.data, start+1); w.data[i] == '"' {
		w.write(w.data[start : i+1])
		return i + 1
	}
	end := skipString(w.data, start)
	// Neither call can fail on a checked string.
	w.unquoted, _ = jsontext.AppendUnquote(w.unquoted[:0], w.data[start:end])
	w.buf, _ = jsontext.AppendQuote(w.buf, w.unquoted)
	w.write(nil) // so that a full buffer is flushed
	return end
}

func (w *writer) array(start, depth int) int {
	w.write(w.data[start : start+1])
	i := skipSpace(w.data, start+1)
	for w.data[i] != ']' {
		i = skipSpace(w.data, w.value(i, depth))
		if w.data[i] == ',' {
			w.buf = append(w.buf, ',')
			i = skipSpace(w.data, i+1)
		}
	}
	w.buf = append(w.buf, ']')
	return i + 1
}

func (w *writer) object(start, depth int) int {
	w.write(w.data[start : start+1])
	var brace int
	if first := w.firstInOrder(start); first == inOrder {
		brace = w.membersAsWritten(start, depth)
	} else {
		brace = w.membersInOrder(w.order[first:], depth)
	}
	w.buf = append(w.buf, '}')
	return brace + 1
}

// membersAsWritten writes the members of a sorted object, and returns the offset of its closing brace.
func (w *writer) membersAsWritten(start, depth int) int {
	needComma := false
	i := skipSpace(w.data, start+1)
	for w.data[i] != '}' {
		i = w.member(i, depth, &needComma)
		if w.data[i] == ',' {
			i = skipSpace(w.data, i+1)
		}
	}
	return i
}

// membersInOrder writes the members that order names, up to the one marked as last.
// It returns the offset of their object's closing brace.
func (w *writer) membersInOrder(order []uint32, depth int) int {
	needComma := false
	brace := 0
	for _, entry := range order {
		brace = max(brace, w.member(int(entry&^lastMember), depth, &needComma))
		if entry&lastMember != 0 {
			break
		}
	}
	return brace
}

// member writes the member whose name is at i, unless it is to be left out. It
// returns the offset of the comma or brace after it.
func (w *writer) member(i, depth int, needComma *bool) int {
	if depth <= w.omitDepth && slices.Contains(w.omit, i) {
		value := skipColon(w.data, skipString(w.data, i))
		return skipSpace(w.data, skipValue(w.data, value))
	}
	if *needComma {
		w.buf = append(w.buf, ',')
	}
	*needComma = true
	i = skipColon(w.data, w.quoted(i))
	w.buf = append(w.buf, ':')
	return skipSpace(w.data, w.value(i, depth))
}

// firstInOrder returns where the members of the object at start begin in order, or inOrder.
//
// Shortcut: it searches outward from the last object, which is nearly always close.
// With a plain binary search, tiny objects take 1.3 times as long.
func (w *writer) firstInOrder(start int) uint32 {
	objects := w.objects
	at := uint32(start)
	low := w.near
	high := w.near
	for step := 1; low > 0 && objects[low-1].start >= at; step *= 2 {
		high = low
		low = max(0, low-step)
	}
	for step := 1; high < len(objects) && objects[high].start < at; step *= 2 {
		low = high + 1
		high = min(len(objects), high+step)
	}
	w.near = low + sort.Search(high-low, func(i int) bool { return objects[low+i].start >= at })
	if w.near == len(objects) || objects[w.near].start != at {
		return inOrder
	}
	return objects[w.near].first
}
