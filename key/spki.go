package key

import (
	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// ParseSPKI reads a single key from a DER SubjectPublicKeyInfo.
func ParseSPKI(der []byte) (*PublicKey, error) {
	input := cryptobyte.String(der)
	var info, identifier cryptobyte.String
	var raw []byte
	wellFormed := input.ReadASN1(&info, tag.SEQUENCE) &&
		input.Empty() &&
		info.ReadASN1(&identifier, tag.SEQUENCE) &&
		info.ReadASN1BitStringAsBytes(&raw) &&
		info.Empty()
	if !wellFormed {
		return nil, badKey("the public key is not a DER SubjectPublicKeyInfo")
	}
	alg, err := parseAlgorithmIdentifier(identifier)
	if err != nil {
		return nil, err
	}
	return NewPublicKey(alg, raw)
}

// marshalSPKI writes a single key as a DER SubjectPublicKeyInfo.
func (k *PublicKey) marshalSPKI() ([]byte, error) {
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		addAlgorithmIdentifier(b, k.alg)
		b.AddASN1BitString(k.raw)
	})
	return b.Bytes()
}
