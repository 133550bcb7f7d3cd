package tomldoc

import (
	"cmp"
	"slices"
	"strconv"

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
		return nil, d.unsignableError(keys)
	}
	return out, nil
}

// appendObject appends those members of a table. Like appendValue, it reports false if
// JSON cannot carry one of them.
func appendObject(dst []byte, v Value, keys []string) (out []byte, ok bool) {
	slices.SortFunc(keys, compareUTF16)
	dst = append(dst, '{')
	for i, key := range keys {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst, ok = appendString(dst, key)
		if !ok {
			return nil, false
		}
		dst = append(dst, ':')
		dst, ok = appendValue(dst, v.Get(key))
		if !ok {
			return nil, false
		}
	}
	return append(dst, '}'), true
}

func appendArray(dst []byte, items array) (out []byte, ok bool) {
	dst = append(dst, '[')
	for i, item := range items {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst, ok = appendValue(dst, Value{v: item})
		if !ok {
			return nil, false
		}
	}
	return append(dst, ']'), true
}

// appendValue appends a value as JSON, and reports false if JSON cannot carry it exactly.
func appendValue(dst []byte, v Value) ([]byte, bool) {
	switch x := v.v.(type) {
	case string:
		return appendString(dst, x)
	case int64:
		exact := -maxSafeInteger <= x && x <= maxSafeInteger
		return strconv.AppendInt(dst, x, 10), exact
	case bool:
		return strconv.AppendBool(dst, x), true
	case table:
		return appendObject(dst, v, v.Keys())
	case array:
		return appendArray(dst, x)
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

// unsignableError names the first value under keys that appendValue refuses.
func (d *Doc) unsignableError(keys []string) error {
	var kind Kind
	refused := func(_ []step, v Value) bool {
		kind = v.Kind()
		if kind == Table || kind == Array {
			return false
		}
		_, ok := appendValue(nil, v)
		return !ok
	}
	var path []step
	for _, key := range keys {
		path = d.Root().Get(key).find([]step{{key: key}}, refused)
		if path != nil {
			break
		}
	}
	what := "a native " + kind.String()
	if kind == Integer {
		what = "an integer beyond ±(2^53-1)"
	}
	return fault.New(fault.Malformed, "unsignable-value",
		"%s is %s, which cannot be signed exactly", formatPath(path), what).
		At(d.path, d.lineOf(path)).
		WithHint("quote it, to make it a string")
}
