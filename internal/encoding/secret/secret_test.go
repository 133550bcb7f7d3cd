package secret

import (
	"slices"
	"testing"
)

func TestNormal(t *testing.T) {
	for given, want := range map[string]string{
		"pw":                   "pw",
		"\ufeffpw\r\n":         "pw",
		"\n \npw\r\n\n \n":     "pw",
		" pw \n":               " pw ",
		"cafe\u0301\r":         "caf\u00e9",
		"two\nlines\n":         "two\nlines",
		"not\xfftexte\u0301\n": "not\xfftexte\u0301",
		"\r\n":                 "",
	} {
		if got := Normal(given); got != want {
			t.Errorf("Normal(%q) = %q, want %q", given, got, want)
		}
	}
}

func TestSpellingsAreFewAndInOrder(t *testing.T) {
	for given, want := range map[string][]string{
		"pw":     {"pw", "pw\n", "pw\r\n", "pw\r"},
		"pw\r\n": {"pw", "pw\r\n", "pw\r", "pw\n"},
		"\n":     {"\n"},
	} {
		if got := Spellings(given); !slices.Equal(got, want) {
			t.Errorf("Spellings(%q) = %q, want %q", given, got, want)
		}
	}
}
