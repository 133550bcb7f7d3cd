package vault

import (
	"context"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/key"
)

// A transitSigner has Transit sign with one version of one key.
type transitSigner struct {
	client *client
	key    ref
	public *key.PublicKey

	lagUntil time.Time // until then the key is so new that a node may lack it
}

// signAnswer is the data of Transit's answer to a request to sign.
type signAnswer struct {
	Signature string `json:"signature"`   // vault:vVERSION:BASE64
	Version   int    `json:"key_version"` // 0 if the server does not say
}

func (s *transitSigner) Public() *key.PublicKey { return s.public }

func (s *transitSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	// Servers disagree on what prehashed and hash_algorithm mean, so neither is sent.
	input := base64.StdEncoding.EncodeToString(message)
	q := &call{
		key:      s.key,
		verb:     "sign with",
		endpoint: "sign",
		body:     fmt.Appendf(nil, `{"input":"%s","key_version":%d}`, input, s.key.version),
		lagUntil: s.lagUntil,
	}
	signed, err := fetch[signAnswer](ctx, s.client, q)
	if err != nil {
		return nil, err
	}
	version, signature, ok := parseSignature(signed.Signature)
	if !ok {
		return nil, q.fail("backend-failed", "the answer holds no signature").
			WithHint("check that %s is a Transit engine", s.key.mount)
	}
	prefixAgrees := version == strconv.Itoa(s.key.version)
	memberAgrees := signed.Version == 0 || signed.Version == s.key.version
	if !prefixAgrees || !memberAgrees {
		return nil, q.fail("wrong-key", "Vault was asked for version %d and signed with another", s.key.version).
			WithHint("check %s, and any proxy in front of the server", s.key.family.addrVariable())
	}
	return signature, nil
}

// parseSignature reads vault:vVERSION:BASE64.
func parseSignature(s string) (version string, signature []byte, ok bool) {
	rest, ok := strings.CutPrefix(s, "vault:v")
	if !ok {
		return "", nil, false
	}
	version, encoded, _ := strings.Cut(rest, ":")
	signature, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(signature) == 0 {
		return "", nil, false
	}
	return version, signature, true
}
