package text

import (
	"encoding/hex"
	"strings"
)

// ParseHex reads hex digits as people paste them: in either case, with spaces or
// colons between them, and perhaps with 0x before them.
func ParseHex(s string) ([]byte, error) {
	groups := strings.Fields(strings.ReplaceAll(strings.ToLower(s), ":", " "))
	digits := strings.TrimPrefix(strings.Join(groups, ""), "0x")
	return hex.DecodeString(digits)
}
