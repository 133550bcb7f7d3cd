package trust

import (
	"crypto/sha256"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A Digest names a record. The digest of a history's first record is its pin.
type Digest [sha256.Size]byte

// ParseDigest reads 64 hex digits in any letter case, with or without "sha256:".
func ParseDigest(s string) (Digest, error) {
	f, err := key.ParseFingerprint(s) // a fingerprint is written the same way
	if err != nil {
		return Digest{}, fault.New(fault.Usage, "bad-digest", "%q is not sha256: and 64 hex digits", s)
	}
	return Digest(f), nil
}

// String returns "sha256:" and 64 hex digits.
func (d Digest) String() string { return "sha256:" + key.Fingerprint(d).String() }

// MarshalText returns the digest as [Digest.String] does.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads a digest as [ParseDigest] does.
func (d *Digest) UnmarshalText(text []byte) error {
	var err error
	*d, err = ParseDigest(string(text))
	return err
}
