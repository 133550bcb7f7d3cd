package identity

import (
	"bytes"
	"slices"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestTooManyValuesAreRefused(t *testing.T) {
	lines := bytes.Repeat([]byte("a\n"), maxValues)
	if values, err := ParseValues(lines); err != nil || len(values.Texts) != maxValues {
		t.Errorf("at the limit: %d values, and %v", len(values.Texts), err)
	}
	if _, err := ParseValues(append(lines, 'a')); err == nil || fault.From(err, 0, "").Code != "too-large" {
		t.Errorf("past the limit: %v", err)
	}
}

var valueCases = []struct {
	in, code string
	want     []string
}{
	{"\ufeff a;b \r\n\r\n# note\n; note\nc\rd", "", []string{"a;b", "c", "d"}},
	{`"a;" "b\"\\\010"`, "", []string{"a;b\"\\\n"}},
	{"x.test. 60 IN txt \"a\" \"b\" ; note", "", []string{"ab"}},
	{"x TXT ( \"a\" ; note\n \"b\"\n)\nc", "", []string{"ab", "c"}},
	{"caf\xe9\n\"open", "", []string{"caf\xe9", `"open`}},
	{`"v=dmp1;t=revocation;AA`, "bad-records-file", nil},
	{`"x TXT ""v=dmp1";t=revocation;AA`, "bad-records-file", nil},
	{`x TXT v=dmp1;t=revocation;AA`, "bad-records-file", nil},
	{`'v=dmp1;t=revocation;AA'`, "bad-records-file", nil},
	{`x TXT ( "v=dmp1;t=revocation;AA"`, "bad-records-file", nil},
	{";; ->>HEADER<<- opcode: QUERY, status: SERVFAIL, id: 1", "lookup-failed", nil},
}

func TestParseValues(t *testing.T) {
	for _, c := range valueCases {
		if got, err := ParseValues([]byte(c.in)); !slices.Equal(got.Texts, c.want) || valuesCode(err) != c.code {
			t.Errorf("%q: got %q, %v", c.in, got.Texts, err)
		}
	}
}

func FuzzParseValues(f *testing.F) {
	for _, c := range valueCases {
		f.Add([]byte(c.in))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if values, err := ParseValues(data); err != nil && values.Texts != nil || len(values.Texts) > len(data) {
			t.Errorf("%q, %v", values.Texts, err)
		}
	})
}

func valuesCode(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, fault.Malformed, "other").Code
}
