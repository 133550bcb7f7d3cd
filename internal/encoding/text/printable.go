package text

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Printable makes s safe to show on a terminal. Control characters (newline and
// ESC among them), invisible formatting such as bidirectional overrides, and
// invalid bytes become Go escapes. Backslashes stay, so that Windows paths read
// well and a second call changes nothing.
func Printable(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, hidden) {
		return s
	}
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		char := s[:size]
		invalid := r == utf8.RuneError && size == 1
		if invalid || hidden(r) {
			quoted := strconv.Quote(char)
			char = quoted[1 : len(quoted)-1]
		}
		b.WriteString(char)
		s = s[size:]
	}
	return b.String()
}

// hidden reports whether a character would act on a terminal, or not be seen.
func hidden(r rune) bool {
	if ' ' <= r && r <= '~' {
		return false
	}
	if r == '\u200c' || r == '\u200d' { // emoji and several scripts need the two joiners
		return false
	}
	return !unicode.IsGraphic(r)
}
