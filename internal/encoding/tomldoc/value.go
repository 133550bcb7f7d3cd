package tomldoc

import (
	"maps"
	"slices"
)

// The library's forms of the two containers.
type (
	table = map[string]any
	array = []any
)

// A Kind is the type of a [Value].
type Kind int

// The kinds. Time covers dates and times of day, with or without an offset.
const (
	Missing Kind = iota
	String
	Integer
	Float
	Bool
	Time
	Array
	Table
)

var kindNames = [...]string{
	Missing: "missing",
	String:  "string",
	Integer: "integer",
	Float:   "float",
	Bool:    "boolean",
	Time:    "date or time",
	Array:   "array",
	Table:   "table",
}

// String returns the kind's name in lower case.
func (k Kind) String() string { return kindNames[k] }

// A Value is a part of a document. The zero value is [Missing]. Each method may
// be called on any kind, and returns nothing for the wrong one.
type Value struct{ v any }

// Kind returns the value's type.
func (v Value) Kind() Kind {
	switch v.v.(type) {
	case nil:
		return Missing
	case string:
		return String
	case int64:
		return Integer
	case float64:
		return Float
	case bool:
		return Bool
	case array:
		return Array
	case table:
		return Table
	}
	return Time
}

// Get returns a table's member.
func (v Value) Get(key string) Value { return Value{v: v.table()[key]} }

// Keys returns a table's keys, sorted by their bytes.
func (v Value) Keys() []string {
	t := v.table()
	var keys []string
	keys = slices.Grow(keys, len(t))
	keys = slices.AppendSeq(keys, maps.Keys(t))
	slices.Sort(keys)
	return keys
}

// Items returns an array's elements.
func (v Value) Items() []Value {
	a, _ := v.v.(array)
	var items []Value
	items = slices.Grow(items, len(a))
	for _, item := range a {
		items = append(items, Value{v: item})
	}
	return items
}

// Str returns the string, if v is one.
func (v Value) Str() (string, bool) {
	s, ok := v.v.(string)
	return s, ok
}

// Int returns the integer, if v is one.
func (v Value) Int() (int64, bool) {
	n, ok := v.v.(int64)
	return n, ok
}

// Bool returns the boolean, if v is one.
func (v Value) Bool() (value, ok bool) {
	value, ok = v.v.(bool)
	return value, ok
}

func (v Value) table() table {
	t, _ := v.v.(table)
	return t
}

// A step leads to a table's key or, if item is not 0, to that element of an
// array, counting from 1.
type step struct {
	key  string
	item int
}

// find returns the path of the first value under v that matches, or nil.
// path is v's own.
func (v Value) find(path []step, match func([]step, Value) bool) []step {
	if match(path, v) {
		return path
	}
	for _, key := range v.Keys() {
		if found := v.Get(key).find(append(path, step{key: key}), match); found != nil {
			return found
		}
	}
	for i, item := range v.Items() {
		if found := item.find(append(path, step{item: i + 1}), match); found != nil {
			return found
		}
	}
	return nil
}
