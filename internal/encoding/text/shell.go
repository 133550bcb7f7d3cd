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
	if Printable(s) != s { // so that it survives being shown
		escaped := []byte("$'")
		for _, c := range []byte(s) {
			if c < ' ' || c > '~' || c == '\'' || c == '\\' {
				escaped = fmt.Appendf(escaped, `\%03o`, c)
			} else {
				escaped = append(escaped, c)
			}
		}
		return string(escaped) + "'"
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// ShellPath is [ShellWord] for a path, which must not be taken for a flag.
func ShellPath(path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	return ShellWord(path)
}
