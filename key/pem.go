package key

import (
	"bytes"
	"encoding/pem"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

const (
	publicLabel  = "PUBLIC KEY"
	privateLabel = "PRIVATE KEY"
	maxPEM       = 128 << 10
)

// MarshalPEM writes the key as an SPKI block, or a pair as two, Ed25519 first.
func (k *PublicKey) MarshalPEM() ([]byte, error) {
	switch k.Algorithm() {
	case "":
		return nil, badKey("cannot encode an empty key")
	case Hybrid:
		return encodePEM(publicLabel, (*PublicKey).marshalSPKI, k.ed, k.ml)
	default:
		return encodePEM(publicLabel, (*PublicKey).marshalSPKI, k)
	}
}

// MarshalPEM writes the secret, unencrypted, as a PKCS#8 block, or a pair as
// two, Ed25519 first. An ML-DSA key is written as its seed if it has one.
func (k *PrivateKey) MarshalPEM() ([]byte, error) {
	switch k.Public().Algorithm() {
	case "":
		return nil, badKey("cannot encode an empty key")
	case Hybrid:
		return encodePEM(privateLabel, (*PrivateKey).marshalPKCS8, k.secret().ed, k.secret().ml)
	default:
		return encodePEM(privateLabel, (*PrivateKey).marshalPKCS8, k)
	}
}

// ParsePublicPEM reads one SPKI block, or the two of a pair in either order. It
// takes at most 128 KiB of UTF-8 or UTF-16 and ignores text around the blocks.
func ParsePublicPEM(data []byte) (*PublicKey, error) {
	keys, err := decodePEM(data, publicLabel, ParseSPKI)
	switch {
	case err != nil:
		return nil, err
	case len(keys) == 1:
		return keys[0], nil
	case keys[1].alg == Ed25519:
		return NewPair(keys[1], keys[0])
	}
	return NewPair(keys[0], keys[1])
}

// ParsePrivatePEM is [ParsePublicPEM] for unencrypted PKCS#8. An ML-DSA key may
// be a seed, an expanded key, or both if they agree.
func ParsePrivatePEM(data []byte) (*PrivateKey, error) {
	keys, err := decodePEM(data, privateLabel, parsePKCS8)
	switch {
	case err != nil:
		return nil, err
	case len(keys) == 1:
		return keys[0], nil
	case keys[1].public.alg == Ed25519:
		return NewPrivatePair(keys[1], keys[0])
	}
	return NewPrivatePair(keys[0], keys[1])
}

func encodePEM[K any](label string, marshal func(K) ([]byte, error), keys ...K) ([]byte, error) {
	var out []byte
	for _, k := range keys {
		der, err := marshal(k)
		if err != nil {
			return nil, badKey("cannot encode the key: %w", err)
		}
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der})...)
		clear(der)
	}
	return out, nil
}

// decodePEM returns one key or two. [pem.Decode] skips a damaged block in
// silence, which would pass half of a pair off as a whole key, so each block
// is cut out and decoded by itself.
func decodePEM[K any](data []byte, label string, parse func([]byte) (K, error)) ([]K, error) {
	const begin, end = "-----BEGIN", "-----END"
	if len(data) > maxPEM {
		return nil, mishap.Explain(badKey("the key file is larger than the limit of %d bytes", maxPEM), data, "a key file")
	}
	utf8, _, err := text.Decode(data)
	if err != nil || !bytes.Contains(utf8, []byte(begin)) {
		return nil, mishap.Explain(notPEM(data, label), data, "a key file")
	}
	var keys []K
	parts := bytes.Split(utf8, []byte(begin))
	line := 1 + bytes.Count(parts[0], []byte("\n"))
	for _, part := range parts[1:] {
		k, err := decodeBlock(append([]byte(begin), part...), label, parse)
		if err != nil {
			return nil, fault.From(err, fault.Malformed, "bad-key").At("", line)
		}
		if keys = append(keys, k); len(keys) > 2 {
			return nil, badKey("there are more than two keys: a file holds one key or one pair").At("", line)
		}
		line += bytes.Count(part, []byte("\n"))
	}
	if bytes.Count(utf8, []byte(end)) != len(keys) {
		return nil, badKey("a PEM block has lost its BEGIN line")
	}
	return keys, nil
}

func decodeBlock[K any](data []byte, label string, parse func([]byte) (K, error)) (none K, err error) {
	defer clear(data)
	block, _ := pem.Decode(data)
	if block == nil {
		return none, badKey("the PEM block is damaged or cut short")
	}
	defer clear(block.Bytes)
	switch kind, _, _ := strings.Cut(block.Type, " "); {
	case kind == "RSA", kind == "DSA", kind == "PGP":
		return none, unsupported(kind)
	case kind == "EC":
		return none, unsupported("ECDSA")
	case kind == "OPENSSH":
		return none, unsupported("OpenSSH")
	case label == publicLabel && strings.HasSuffix(block.Type, privateLabel):
		return none, privateKeyGiven()
	case kind == "ENCRYPTED", block.Headers["Proc-Type"] != "":
		return none, fault.New(fault.Malformed, "encrypted-key", "the key is encrypted PKCS#8, which keyturn does not read").
			WithHint("decrypt it into a pipe with: openssl pkey -in FILE")
	case kind == "AGE":
		return none, ageFileGiven()
	case block.Type != label:
		return none, badKey("the PEM block is a %.40q, not a %q", block.Type, label)
	}
	return parse(block.Bytes)
}

func notPEM(data []byte, label string) error {
	switch {
	case len(bytes.TrimSpace(data)) == 0:
		return badKey("the key file is empty")
	case bytes.HasPrefix(data, []byte("ssh-")):
		return unsupported("OpenSSH")
	case bytes.HasPrefix(data, []byte("age-encryption.org/")):
		return ageFileGiven()
	}
	return badKey("there is no PEM block that starts with -----BEGIN %s-----", label).
		WithHint("if the key is DER, convert it with: openssl pkey -inform DER")
}

func ageFileGiven() error {
	return fault.New(fault.Malformed, "encrypted-key", "this is an age-encrypted file").
		WithHint("decrypt it into a pipe with: age --decrypt FILE")
}

func privateKeyGiven() error {
	return fault.New(fault.Malformed, "private-key", "this is a private key, where only a public key belongs").
		WithHint("use its public key, and replace the key if the file was shared")
}
