package strictjson

import (
	"crypto/sha256"
	"hash"
	"slices"
	"sort"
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
			w.omit, w.omitDepth = append(w.omit, member.name), max(w.omitDepth, member.depth)
		}
	}
	w.value(v.at, v.depth)
	w.flush()
	return [sha256.Size]byte(w.hash.Sum(nil))
}

const flushSize = 32 << 10

// A writer makes the canonical form of a checked text. Its methods return the
// offset after what they wrote.
type writer struct {
	*document
	buf       []byte
	hash      hash.Hash // if nil, buf keeps everything
	omit      []int     // offsets of names
	omitDepth int
	near      int // the index in objects where the last search ended
}

func (w *writer) flush() {
	w.hash.Write(w.buf)
	w.buf = w.buf[:0]
}

func (w *writer) write(text []byte) {
	if len(w.buf)+len(text) > flushSize && w.hash != nil {
		if w.flush(); len(text) > flushSize {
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
	end, canonical := skipNumber(w.data, i)
	if canonical == nil {
		var buf [32]byte
		w.buf = append(w.buf, appendNumber(buf[:0], w.data[i:end])...)
	}
	w.write(canonical)
	return end
}

func (w *writer) quoted(start int) int {
	for i := start + 1; ; start = i {
		if i = skipPlain(w.data, i); w.data[i] == '"' {
			w.write(w.data[start : i+1])
			return i + 1
		}
		w.write(w.data[start:i])
		var r rune
		r, i = unescape(w.data, i)
		w.buf = appendRune(w.buf, r)
	}
}

func (w *writer) array(i, depth int) int {
	w.write(w.data[i : i+1])
	for i = skipSpace(w.data, i+1); w.data[i] != ']'; {
		if i = skipSpace(w.data, w.value(i, depth)); w.data[i] == ',' {
			w.buf = append(w.buf, ',')
			i = skipSpace(w.data, i+1)
		}
	}
	w.buf = append(w.buf, ']')
	return i + 1
}

func (w *writer) object(start, depth int) int {
	w.write(w.data[start : start+1])
	end, written := skipSpace(w.data, start+1), false
	if first := w.firstInOrder(start); first != inOrder {
		for _, entry := range w.order[first:] {
			end = max(end, w.member(int(entry&^lastMember), depth, &written))
			if entry&lastMember != 0 {
				break
			}
		}
	}
	for w.data[end] != '}' {
		if end = w.member(end, depth, &written); w.data[end] == ',' {
			end = skipSpace(w.data, end+1)
		}
	}
	w.buf = append(w.buf, '}')
	return end + 1
}

// member returns the offset of the comma or brace after the member named at i.
func (w *writer) member(i, depth int, written *bool) int {
	if depth <= w.omitDepth && slices.Contains(w.omit, i) {
		return skipSpace(w.data, skipValue(w.data, skipColon(w.data, skipString(w.data, i))))
	}
	if *written {
		w.buf = append(w.buf, ',')
	}
	*written = true
	i = skipColon(w.data, w.quoted(i))
	w.buf = append(w.buf, ':')
	return skipSpace(w.data, w.value(i, depth))
}

// firstInOrder looks up the object at start. It searches outward from the last
// one, which is nearly always close.
func (w *writer) firstInOrder(start int) uint32 {
	objects, at := w.objects, uint32(start)
	low, high := w.near, w.near
	for step := 1; low > 0 && objects[low-1].start >= at; step *= 2 {
		low, high = max(0, low-step), low
	}
	for step := 1; high < len(objects) && objects[high].start < at; step *= 2 {
		low, high = high+1, min(len(objects), high+step)
	}
	w.near = low + sort.Search(high-low, func(i int) bool { return objects[low+i].start >= at })
	if w.near == len(objects) || objects[w.near].start != at {
		return inOrder
	}
	return objects[w.near].first
}
