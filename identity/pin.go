package identity

import (
	"encoding/hex"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

// FormatKey returns a key in hex, which is how DMP writes a pin. It returns "" for nil.
func FormatKey(k *key.PublicKey) string {
	if k == nil {
		return ""
	}
	return hex.EncodeToString(k.Bytes())
}

// ParseKey reads an Ed25519 key as [FormatKey] writes it. The digits may be in either
// case, with spaces or colons between them. An error has the code "bad-key".
func ParseKey(s string) (*key.PublicKey, error) {
	raw, err := text.ParseHex(s)
	if err != nil || len(raw) != keySize {
		return nil, fault.New(fault.Malformed, "bad-key", "an Ed25519 public key is 64 hex digits")
	}
	return key.NewPublicKey(key.Ed25519, raw)
}
