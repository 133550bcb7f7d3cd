package keystore

import (
	"cmp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

const (
	maxName      = 64
	alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
)

func nameOrID(name string, public *key.PublicKey) string { return cmp.Or(name, public.ID()) }

// checkName applies the package's rules for names. public is nil for a key
// that is yet to be made.
func checkName(name string, public *key.PublicKey) error {
	lower := strings.ToLower(name)
	_, notFingerprint := key.ParseFingerprint(name)
	var why string
	switch {
	case name == "" || len(name) > maxName:
		why = "it must have 1 to 64 characters"
	case !onlyOf(name[:1], alphanumeric) || !onlyOf(name, alphanumeric+"._-+@"):
		why = "it must start with an ASCII letter or digit, and hold only those and . _ - + @"
	case notFingerprint == nil:
		why = "it looks like a fingerprint"
	case isID(lower) && (public == nil || lower != public.ID()):
		why = "it looks like the id of another key"
	case isDevice(lower):
		why = "Windows reserves it for a device"
	default:
		return nil
	}
	return fault.New(fault.Usage, "bad-name", "%.80q cannot name a key: %s", name, why).
		WithHint("choose a name such as release-2026")
}

func onlyOf(s, allowed string) bool { return strings.Trim(s, allowed) == "" }

func isID(lower string) bool {
	digits, ok := strings.CutPrefix(lower, "key-")
	return ok && len(digits) == 16 && onlyOf(digits, "0123456789abcdef")
}

func isDevice(lower string) bool {
	stem, _, _ := strings.Cut(lower, ".")
	if len(stem) == 4 && onlyOf(stem[3:], "0123456789") {
		return stem[:3] == "com" || stem[:3] == "lpt"
	}
	return slices.Contains([]string{"con", "prn", "aux", "nul"}, stem)
}
