package text

import (
	"encoding/hex"
	"strings"
)

// ParseHex reads hex digits as people paste them: in either case, with spaces or colons
// between them, and with or without a leading 0x.
func ParseHex(s string) ([]byte, error) {
	spaced := strings.ReplaceAll(strings.ToLower(s), ":", " ")
	digits := strings.Join(strings.Fields(spaced), "")
	return hex.DecodeString(strings.TrimPrefix(digits, "0x"))
}
