package yamldoc

import "testing"

func TestEditMemberKeepsTheRest(t *testing.T) {
	path := []string{"a", "b", "c"}
	scalar := func(d *Doc) error { return d.SetScalar(path, Str("new")) }
	list := func(d *Doc) error { return d.SetList(path, [][]Field{{{Key: "n", Value: Int(2)}}}) }
	remove := func(d *Doc) error { return d.Remove(path) }
	for _, test := range []struct {
		edit     func(*Doc) error
		from, to string
	}{
		{scalar, "a:\n  b:\n    c: old # why\n", "a:\n  b:\n    c: new # why\n"},
		{scalar, "x: 1\n", "x: 1\na:\n  b:\n    c: new\n"},
		{scalar, "a:\r\n  b: # none\r\nx: 1\r\n", "a:\r\n  # none\r\n  b:\r\n    c: new\r\nx: 1\r\n"},
		{scalar, "a: {x: 1}\n", "a: {x: 1, b: {c: new}}\n"},
		{list, "a:\n  b:\n    c:\n    - m: 1 # why\n    d: 1\n", "a:\n  b:\n    # why\n    c:\n      - \"n\": 2\n    d: 1\n"},
		{list, "a:\n  b:\n    c: [{m: 1}]\n", "a:\n  b:\n    c: [{\"n\": 2}]\n"},
		{remove, "a:\n  b:\n    c:\n      - 1\n    d: 1\n", "a:\n  b:\n    d: 1\n"},
		{remove, "a:\n  b:\n    c: 1 # why\n", "a:\n  b:\n    # why\n"},
		{remove, "a: {b: {c: 1, d: 2}}\n", "a: {b: {d: 2}}\n"},
		{remove, "a: {b: {d: 2, c: 1}}\n", "a: {b: {d: 2, }}\n"},
	} {
		d, err := Parse("test.yml", []byte(test.from))
		if err != nil {
			t.Fatal(err)
		}
		if err := test.edit(d); err != nil {
			t.Errorf("%q: %v", test.from, err)
		} else if got := string(d.Bytes()); got != test.to {
			t.Errorf("%q became %q, want %q", test.from, got, test.to)
		}
	}
}
