package text

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// This file quotes for the shells of Windows. It is built everywhere, so that it is tested everywhere.

// windowsWord uses double quotes, the only ones that both PowerShell and cmd.exe know. A
// character that either would act on even there gets PowerShell's escape. To cmd.exe that is
// plain text: it passes on a wrong name, but runs nothing that a file's name has smuggled in.
func windowsWord(s string) string {
	if isPlainOnWindows(s) {
		return s
	}
	return WindowsString(s + trailingBackslashes(s))
}

// WindowsString returns s in double quotes, as PowerShell's own commands read it.
func WindowsString(s string) string {
	quoted := []byte{'"'}
	for i, r := range s {
		switch {
		case r == '$' || r == '`' || '“' <= r && r <= '„': // PowerShell takes curly quotes for straight ones
			quoted = utf8.AppendRune(append(quoted, '`'), r)
		case r == '"' || hidden(r) || r == '%' && startsVariable(s[i+1:]):
			for _, unit := range utf16.AppendRune(nil, r) {
				quoted = fmt.Appendf(quoted, "$([char]%d)", unit)
			}
		default:
			quoted = utf8.AppendRune(quoted, r)
		}
	}
	return string(quoted) + `"`
}

func isPlainOnWindows(s string) bool {
	if s == "" || strings.Trim(s, alphanumeric+`@+=:./\_-`) != "" {
		return false
	}
	// PowerShell reads @name as a variable, and splits a word such as -a.b in two.
	isSplit := s[0] == '-' && !strings.HasPrefix(s, "--") && strings.ContainsAny(s, ".:")
	return s[0] != '@' && !isSplit
}

// trailingBackslashes returns those at the end of s. A program takes the last of them for
// an escape of the closing quote, unless they are doubled.
func trailingBackslashes(s string) string {
	return s[len(strings.TrimRight(s, `\`)):]
}

// startsVariable reports whether cmd.exe might read the text after a percent sign as the name
// of a variable. It leaves unknown names alone, so "100%.zip" and "a%20b" need no escape.
func startsVariable(s string) bool {
	first, _ := utf8.DecodeRuneInString(s)
	return unicode.IsLetter(first) || first == '_' || first == '='
}
