package tomldoc

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// formatPair puts the '=' after width characters, or as soon as the key allows.
func formatPair(f Field, width int, gap string) string {
	key := formatKey(f.Key)
	padding := max(width-utf8.RuneCountInString(key), min(len(gap), 1))
	return key + strings.Repeat(" ", padding) + "=" + gap + quote(f.Value)
}

// isBare reports whether TOML lets a key be written without quotes.
func isBare(key string) bool {
	const allowed = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"
	return key != "" && strings.Trim(key, allowed) == ""
}

func formatKey(key string) string {
	if isBare(key) {
		return key
	}
	return quote(key)
}

// quote returns a TOML string, which is a JSON string with DEL escaped too.
// Invalid UTF-8 is replaced, so the edit then fails its check.
func quote(s string) string {
	quoted, _ := appendString(nil, s)
	return strings.ReplaceAll(string(quoted), "\x7f", `\u007f`)
}

// formatPath writes a path for a message, as in a."b c"[0].
func formatPath(path []step) string {
	var b strings.Builder
	for _, s := range path {
		switch {
		case s.item > 0:
			fmt.Fprintf(&b, "[%d]", s.item-1)
		case isBare(s.key):
			b.WriteString("." + s.key)
		default:
			b.WriteString("." + strconv.Quote(s.key))
		}
	}
	return strings.TrimPrefix(b.String(), ".")
}
