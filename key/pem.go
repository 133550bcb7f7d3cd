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
	beginMarker  = "-----BEGIN"
	endMarker    = "-----END"
	maxPEMSize   = 128 << 10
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
	if err != nil {
		return nil, err
	}
	if len(keys) == 1 {
		return keys[0], nil
	}
	if keys[1].alg == Ed25519 {
		return NewPair(keys[1], keys[0])
	}
	return NewPair(keys[0], keys[1])
}

// ParsePrivatePEM is [ParsePublicPEM] for unencrypted PKCS#8. An ML-DSA key may
// be a seed, an expanded key, or both if they agree.
func ParsePrivatePEM(data []byte) (*PrivateKey, error) {
	keys, err := decodePEM(data, privateLabel, parsePKCS8)
	if err != nil {
		return nil, err
	}
	if len(keys) == 1 {
		return keys[0], nil
	}
	if keys[1].public.alg == Ed25519 {
		return NewPrivatePair(keys[1], keys[0])
	}
	return NewPrivatePair(keys[0], keys[1])
}

// encodePEM writes one block for each key.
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
	if len(data) > maxPEMSize {
		tooLarge := badKey("the key file is larger than the limit of %d bytes", maxPEMSize)
		return nil, mishap.Explain(tooLarge, data, "a key file")
	}
	content, _, err := text.Decode(data)
	if err != nil || !bytes.Contains(content, []byte(beginMarker)) {
		return nil, mishap.Explain(notPEM(data, label), data, "a key file")
	}

	// The first part is the text before any block. Each later one starts with a block.
	parts := bytes.Split(content, []byte(beginMarker))
	line := 1 + bytes.Count(parts[0], []byte("\n"))
	var keys []K
	for _, part := range parts[1:] {
		k, err := decodeBlock(append([]byte(beginMarker), part...), label, parse)
		if err != nil {
			return nil, mishap.Explain(fault.From(err, fault.Malformed, "bad-key").At("", line), data, "a key in PKCS#8 or SPKI form")
		}
		keys = append(keys, k)
		if len(keys) > 2 {
			return nil, badKey("there are more than two keys: a file holds one key or one pair").At("", line)
		}
		line += bytes.Count(part, []byte("\n"))
	}
	if bytes.Count(content, []byte(endMarker)) != len(keys) {
		return nil, badKey("a PEM block has lost its BEGIN line")
	}
	return keys, nil
}

// decodeBlock parses the PEM block at the start of data, and then wipes data.
func decodeBlock[K any](data []byte, label string, parse func([]byte) (K, error)) (K, error) {
	var none K
	defer clear(data)
	if !bytes.Contains(bytes.TrimSpace(data), []byte("\n")) { // its lines may end in CR alone
		replaceByte(data, '\r', '\n')
	}
	block, _ := pem.Decode(data)
	if block == nil {
		return none, badKey("the PEM block is damaged or cut short")
	}
	defer clear(block.Bytes)
	if err := checkBlockType(block, label); err != nil {
		return none, err
	}
	return parse(block.Bytes)
}

// replaceByte works in place, so that it leaves no copy of a secret.
func replaceByte(data []byte, from, to byte) {
	for i, b := range data {
		if b == from {
			data[i] = to
		}
	}
}

// checkBlockType refuses a block that is encrypted or has another label. For the
// usual mistakes it says what the block is.
func checkBlockType(block *pem.Block, label string) error {
	firstWord, _, _ := strings.Cut(block.Type, " ")
	switch {
	case firstWord == "RSA", firstWord == "DSA", firstWord == "PGP":
		return unsupported(firstWord)
	case firstWord == "EC":
		return unsupported("ECDSA")
	case firstWord == "OPENSSH":
		return unsupported("OpenSSH")
	case label == publicLabel && strings.HasSuffix(block.Type, privateLabel):
		return privateKeyGiven()
	case firstWord == "ENCRYPTED", block.Headers["Proc-Type"] != "":
		return fault.New(fault.Malformed, "encrypted-key", "the key is encrypted PKCS#8, which keyturn does not read").
			WithHint("decrypt it into a pipe with: openssl pkey -in FILE")
	case firstWord == "AGE":
		return ageFileGiven()
	case block.Type != label:
		return badKey("the PEM block is a %.40q, not a %q", block.Type, label)
	}
	return nil
}

// notPEM is the error for data that holds no PEM block. It names what the data is, if it can.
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
