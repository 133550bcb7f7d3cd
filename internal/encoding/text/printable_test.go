package text

import "testing"

func TestPrintable(t *testing.T) {
	for s, want := range map[string]string{
		`C:\é "日本" 😀`:        `C:\é "日本" 😀`,
		"a\u200db\ufffd":     "a\u200db\ufffd",
		"a\r\n\tb":           `a\r\n\tb`,
		"\x1b[2J\x7f\u009b":  `\x1b[2J\x7f\u009b`,
		"\u202e\u2066\u2028": `\u202e\u2066\u2028`,
		"a\xff\x9b":          `a\xff\x9b`,
	} {
		if got := Printable(s); got != want || Printable(got) != got {
			t.Errorf("Printable(%q) = %q", s, got)
		}
	}
}
