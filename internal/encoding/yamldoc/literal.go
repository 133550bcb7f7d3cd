package yamldoc

import (
	"strconv"
	"strings"
	"unicode"
)

// A Field is a key and the scalar to write for it.
type Field struct {
	Key   string
	Value Literal
}

// A Literal is a scalar to write. The zero Literal is null.
type Literal struct {
	text    string
	set     bool // false for null
	boolean bool
	number  bool
}

// Str returns a string. It is written bare if YAML 1.1 and 1.2 both read it back
// as that string, and in double quotes otherwise. It must be valid UTF-8.
func Str(s string) Literal { return Literal{text: s, set: true} }

// Flag returns true or false.
func Flag(b bool) Literal { return Literal{text: strconv.FormatBool(b), set: true, boolean: true} }

// Int returns a whole number.
func Int(n int) Literal { return Literal{text: strconv.Itoa(n), set: true, number: true} }

// Nil returns null.
func Nil() Literal { return Literal{} }

// node returns what l reads back as.
func (l Literal) node() Node {
	if !l.set {
		return Node{kind: Null}
	}
	return Node{kind: Scalar, text: l.text, boolean: l.boolean}
}

// source returns l as it is written in a file.
func (l Literal) source() string {
	switch {
	case !l.set:
		return "null"
	case l.boolean || l.number || safeBare(l.text):
		return l.text
	}
	return strconv.Quote(l.text) // each of Go's escapes is also YAML's
}

// entries returns each field as "key: value".
func entries(fields []Field) []string {
	out := make([]string, len(fields))
	for i, f := range fields {
		out[i] = Str(f.Key).source() + ": " + f.Value.source()
	}
	return out
}

// safeBare reports whether s needs no quotes, in block or in flow style.
func safeBare(s string) bool {
	for i, r := range s {
		punctuation := "/+_"
		if i > 0 {
			punctuation = "/+_-.=@ "
		}
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune(punctuation, r) {
			return false
		}
	}
	return !strings.HasSuffix(s, " ") && !mayBeTyped(s)
}

// mayBeTyped reports whether some parser may take s, unquoted, for anything but
// a string. It errs towards yes.
func mayBeTyped(s string) bool {
	s = strings.ToLower(s)
	switch s {
	case "", "~", "=", "null", "true", "false", "y", "n", "yes", "no", "on", "off":
		return true
	}
	return mayBeNumberOrDate(s)
}

// mayBeNumberOrDate covers the forms of YAML 1.1 and 1.2. It takes s in lower case.
func mayBeNumberOrDate(s string) bool {
	const digits = "0123456789"
	number := strings.TrimLeft(s, "+-_")
	if number == "" || !consistsOf(number[:1], digits+".") {
		return false
	}
	number = strings.ReplaceAll(number, "_", "")
	switch {
	case number == ".inf", number == ".nan":
		return true
	case strings.HasPrefix(number, "0x"):
		return consistsOf(number[2:], digits+"abcdef+-")
	case strings.HasPrefix(number, "0o"), strings.HasPrefix(number, "0b"):
		return consistsOf(number[2:], digits+"+-")
	case strings.IndexByte(number, '-') == len("2006"): // a date, perhaps with a time
		return consistsOf(number, digits+".:+-etz \t")
	}
	return consistsOf(number, digits+".:+-e,")
}

func consistsOf(s, set string) bool {
	return strings.Trim(s, set) == ""
}
