package tomldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
)

const maxSafeInteger = 1<<53 - 1

// AppendCanonical appends the document, without its top-level key omit, as
// RFC 8785 JSON. It refuses what JSON cannot carry exactly: floats, native dates
// and times, and integers beyond ±(2^53-1).
func (d *Doc) AppendCanonical(dst []byte, omit string) ([]byte, error) {
	root := d.Root()
	keys := slices.DeleteFunc(root.Keys(), func(key string) bool { return key == omit })
	out, ok := appendObject(dst, root, keys)
	if !ok {
		return nil, d.unsignable(keys)
	}
	return out, nil
}

func appendObject(dst []byte, v Value, keys []string) (_ []byte, ok bool) {
	slices.SortFunc(keys, compareUTF16)
	dst = append(dst, '{')
	for i, key := range keys {
		if i > 0 {
			dst = append(dst, ',')
		}
		if dst, ok = appendString(dst, key); !ok {
			return nil, false
		}
		if dst, ok = appendValue(append(dst, ':'), v.Get(key)); !ok {
			return nil, false
		}
	}
	return append(dst, '}'), true
}

func appendValue(dst []byte, v Value) (_ []byte, ok bool) {
	switch x := v.v.(type) {
	case string:
		return appendString(dst, x)
	case int64:
		return strconv.AppendInt(dst, x, 10), -maxSafeInteger <= x && x <= maxSafeInteger
	case bool:
		return strconv.AppendBool(dst, x), true
	case table:
		return appendObject(dst, v, v.Keys())
	case array:
		dst = append(dst, '[')
		for i, item := range x {
			if i > 0 {
				dst = append(dst, ',')
			}
			if dst, ok = appendValue(dst, Value{item}); !ok {
				return nil, false
			}
		}
		return append(dst, ']'), true
	}
	return nil, false
}

func appendString(dst []byte, s string) ([]byte, bool) {
	dst, err := jsontext.AppendQuote(dst, s)
	return dst, err == nil
}

// compareUTF16 orders UTF-8 strings by their UTF-16 units. That is byte order,
// except that U+E000 to U+FFFF, which alone start with EE or EF, come last.
func compareUTF16(a, b string) int {
	rank := func(c byte) int {
		if c == 0xee || c == 0xef {
			return int(c) + 0x100
		}
		return int(c)
	}
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			return cmp.Compare(rank(a[i]), rank(b[i]))
		}
	}
	return cmp.Compare(len(a), len(b))
}

// unsignable names the first value under keys that appendValue refuses.
func (d *Doc) unsignable(keys []string) error {
	var kind Kind
	refused := func(_ []step, v Value) bool {
		if kind = v.Kind(); kind == Table || kind == Array {
			return false
		}
		_, ok := appendValue(nil, v)
		return !ok
	}
	var path []step
	for _, key := range keys {
		if path = d.Root().Get(key).find([]step{{key: key}}, refused); path != nil {
			break
		}
	}
	what := "a native " + kind.String()
	if kind == Integer {
		what = "an integer beyond ±(2^53-1)"
	}
	return fault.New(fault.Malformed, "unsignable-value", "%s is %s, which cannot be signed exactly", formatPath(path), what).
		At(d.path, d.lineOf(path)).WithHint("quote it, to make it a string")
}

func formatPath(path []step) string {
	var b strings.Builder
	for _, s := range path {
		switch {
		case s.item > 0:
			fmt.Fprintf(&b, "[%d]", s.item-1)
		case isBare(s.key):
			b.WriteString("." + s.key)
		default:
			b.WriteString("." + strconv.Quote(s.key))
		}
	}
	return strings.TrimPrefix(b.String(), ".")
}
