package key

import (
	"bytes"
	"crypto/subtle"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// The context-specific tags of RFC 9881's seed and of RFC 5958's optional fields.
const (
	seedTag       tag.Tag = 0x80
	attributesTag tag.Tag = 0xa0
	publicKeyTag  tag.Tag = 0x81
)

// parsePKCS8 reads a single private key. If its public key is stored with it, the two must agree.
func parsePKCS8(der []byte) (*PrivateKey, error) {
	input := cryptobyte.String(der)
	var info, identifier, privateField, publicField cryptobyte.String
	var version uint8
	var hasPublic bool
	wellFormed := input.ReadASN1(&info, tag.SEQUENCE) &&
		input.Empty() &&
		info.ReadASN1Integer(&version) &&
		version <= 1 &&
		info.ReadASN1(&identifier, tag.SEQUENCE) &&
		info.ReadASN1(&privateField, tag.OCTET_STRING) &&
		info.SkipOptionalASN1(attributesTag) &&
		info.ReadOptionalASN1(&publicField, &hasPublic, publicKeyTag) &&
		info.Empty()
	if !wellFormed {
		return nil, badKey("the private key is not DER PKCS#8")
	}
	alg, err := parseAlgorithmIdentifier(identifier)
	if err != nil {
		return nil, err
	}
	k, err := parsePrivateField(alg, privateField)
	if err != nil {
		return nil, err
	}
	// A bit string starts with its count of unused bits.
	if hasPublic && !bytes.Equal(publicField, append([]byte{0}, k.public.raw...)) {
		return nil, badKey("the public key stored with the private key belongs to another key")
	}
	return k, nil
}

// parsePrivateField reads the privateKey field of PKCS#8. An Ed25519 key is always a
// seed. An ML-DSA key has three forms, which their tags tell apart.
func parsePrivateField(alg Algorithm, field cryptobyte.String) (*PrivateKey, error) {
	var content cryptobyte.String
	var form tag.Tag
	if !field.ReadAnyASN1(&content, &form) || !field.Empty() {
		return nil, unknownForm(alg)
	}
	if alg == Ed25519 {
		if form != tag.OCTET_STRING {
			return nil, unknownForm(alg)
		}
		return NewPrivateKey(alg, content)
	}
	switch form {
	case seedTag:
		return NewPrivateKey(alg, content)
	case tag.OCTET_STRING:
		return NewExpandedPrivateKey(alg, content)
	case tag.SEQUENCE:
		return parseSeedAndExpanded(alg, content)
	default:
		return nil, unknownForm(alg)
	}
}

// parseSeedAndExpanded reads an ML-DSA key that comes in both forms, as OpenSSL
// writes it, and checks that they are the same key.
func parseSeedAndExpanded(alg Algorithm, both cryptobyte.String) (*PrivateKey, error) {
	var seed, expanded cryptobyte.String
	wellFormed := both.ReadASN1(&seed, tag.OCTET_STRING) &&
		both.ReadASN1(&expanded, tag.OCTET_STRING) &&
		both.Empty()
	if !wellFormed {
		return nil, unknownForm(alg)
	}
	k, err := NewPrivateKey(alg, seed)
	if err != nil {
		return nil, err
	}
	derived, err := k.secret().expanded.MarshalBinary()
	defer clear(derived)
	if err != nil || subtle.ConstantTimeCompare(derived, expanded) != 1 {
		return nil, badKey("the %s key's seed and expanded form disagree", alg)
	}
	return k, nil
}

func unknownForm(alg Algorithm) error {
	return badKey("the %s private key is in none of the forms of RFC 8410 and RFC 9881", alg)
}

// marshalPKCS8 writes a single key as its seed or, if it has none, in its expanded form.
func (k *PrivateKey) marshalPKCS8() ([]byte, error) {
	alg := k.public.alg
	seed := k.secret().seed
	if alg == Ed25519 {
		return buildPKCS8(alg, tag.OCTET_STRING, seed)
	}
	if seed != nil {
		return buildPKCS8(alg, seedTag, seed)
	}
	expanded, err := k.secret().expanded.MarshalBinary()
	if err != nil {
		return nil, err
	}
	defer clear(expanded)
	return buildPKCS8(alg, tag.OCTET_STRING, expanded)
}

func buildPKCS8(alg Algorithm, form tag.Tag, content []byte) ([]byte, error) {
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1Int64(0) // the version
		addAlgorithmIdentifier(b, alg)
		b.AddASN1(tag.OCTET_STRING, func(b *cryptobyte.Builder) {
			b.AddASN1(form, func(b *cryptobyte.Builder) {
				b.AddBytes(content)
			})
		})
	})
	return b.Bytes()
}
