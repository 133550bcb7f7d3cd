package key

import (
	"encoding/hex"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A Fingerprint is the SHA-256 digest of a raw public key.
type Fingerprint [32]byte

// ParseFingerprint reads 64 hex digits in any case, ignoring spaces and a
// leading "sha256:". The error code is "bad-fingerprint".
func ParseFingerprint(s string) (Fingerprint, error) {
	digits := strings.ToLower(withoutSpaces(s))
	digits = strings.TrimPrefix(digits, "sha256:")
	raw, err := hex.DecodeString(digits)
	if err != nil || len(raw) != len(Fingerprint{}) {
		return Fingerprint{}, fault.New(fault.Malformed, "bad-fingerprint",
			"%.80q is not a fingerprint, which is 64 hex digits", s)
	}
	return Fingerprint(raw), nil
}

// String returns 64 hex digits in lower case.
func (f Fingerprint) String() string { return hex.EncodeToString(f[:]) }

// ID returns "key-" and the first 16 hex digits. An id is a label for people:
// compare whole fingerprints to decide what to trust.
func (f Fingerprint) ID() string { return "key-" + hex.EncodeToString(f[:8]) }

// MarshalText writes f as [Fingerprint.String] does.
func (f Fingerprint) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, f[:]), nil }

// UnmarshalText reads what [ParseFingerprint] does.
func (f *Fingerprint) UnmarshalText(text []byte) error {
	parsed, err := ParseFingerprint(string(text))
	if err != nil {
		return err
	}
	*f = parsed
	return nil
}
