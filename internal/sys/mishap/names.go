package mishap

import (
	"strings"

	"golang.org/x/text/unicode/norm"
)

// NameDifference says how two names differ if a file system may take them for
// one: "letter case", "Unicode form" or "letter case and Unicode form". These
// complete the words "differ only in". For equal names, and for those that really
// differ, it returns "".
func NameDifference(a, b string) string {
	switch {
	case a == b || FoldName(a) != FoldName(b):
		return ""
	case norm.NFC.String(a) == norm.NFC.String(b):
		return "Unicode form"
	case strings.EqualFold(a, b):
		return "letter case"
	}
	return "letter case and Unicode form"
}

// FoldName returns the same string for all names that differ only in letter case
// or Unicode form. It suits the key of a map in which to look for such names.
func FoldName(name string) string {
	return strings.ToLower(norm.NFC.String(name))
}
