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
	isOwnID := public != nil && lower == public.ID()
	var why string
	switch {
	case name == "" || len(name) > maxName:
		why = "it must have 1 to 64 characters"
	case !consistsOf(name[:1], alphanumeric) || !consistsOf(name, alphanumeric+"._-+@"):
		why = "it must start with an ASCII letter or digit, and hold only those and . _ - + @"
	case looksLikeFingerprint(name):
		why = "it looks like a fingerprint"
	case looksLikeID(lower) && !isOwnID:
		why = "it looks like the id of another key"
	case isWindowsDevice(lower):
		why = "Windows reserves it for a device"
	default:
		return nil
	}
	return fault.New(fault.Usage, "bad-name", "%.80q cannot name a key: %s", name, why).
		WithHint("choose a name such as release-2026")
}

// consistsOf reports whether every character of s is in allowed.
func consistsOf(s, allowed string) bool { return strings.Trim(s, allowed) == "" }

func looksLikeFingerprint(name string) bool {
	_, err := key.ParseFingerprint(name)
	return err == nil
}

func looksLikeID(lower string) bool {
	digits, ok := strings.CutPrefix(lower, "key-")
	return ok && len(digits) == 16 && consistsOf(digits, "0123456789abcdef")
}

// isWindowsDevice reports whether Windows takes a file of that name for a device,
// which it does whatever the extension.
func isWindowsDevice(lower string) bool {
	stem, _, _ := strings.Cut(lower, ".")
	if len(stem) == 4 && consistsOf(stem[3:], "0123456789") {
		return stem[:3] == "com" || stem[:3] == "lpt"
	}
	return slices.Contains([]string{"con", "prn", "aux", "nul"}, stem)
}
