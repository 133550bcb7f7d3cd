package text

import (
	"fmt"
	"strings"
)

// ShellWord returns s as one argument of a POSIX shell, for commands that a user
// will paste.
func ShellWord(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789@%+=:,./_-"
	if s != "" && s[0] != '=' && strings.Trim(s, plain) == "" { // zsh expands a leading =
		return s
	}
	if Printable(s) != s {
		return octalQuote(s)
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// octalQuote writes s as $'...' in printable ASCII, so that it survives being shown.
func octalQuote(s string) string {
	quoted := []byte("$'")
	for _, c := range []byte(s) {
		if c < ' ' || c > '~' || c == '\'' || c == '\\' {
			quoted = fmt.Appendf(quoted, `\%03o`, c)
		} else {
			quoted = append(quoted, c)
		}
	}
	return string(quoted) + "'"
}

// ShellPath is [ShellWord] for a path, which must not be taken for a flag.
func ShellPath(path string) string {
	return ShellWord(Operand(path))
}

// Operand returns a path in a form that a command cannot take for a flag. It does not quote.
func Operand(path string) string {
	if strings.HasPrefix(path, "-") {
		return "./" + path
	}
	return path
}
