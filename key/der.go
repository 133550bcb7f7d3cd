package key

import (
	"bytes"
	"crypto/subtle"
	"encoding/asn1"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/keyturn/keyturn/fault"
)

// The context-specific tags of RFC 9881's seed and of RFC 5958's optional fields.
const (
	seedTag       tag.Tag = 0x80
	attributesTag tag.Tag = 0xa0
	publicKeyTag  tag.Tag = 0x81
)

// oid identifies the algorithm of a single key.
func (a Algorithm) oid() asn1.ObjectIdentifier {
	switch a {
	case MLDSA44:
		return asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 17}
	case MLDSA65:
		return asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 18}
	case MLDSA87:
		return asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 19}
	default:
		return asn1.ObjectIdentifier{1, 3, 101, 112}
	}
}

// ParseSPKI reads a single key from a DER SubjectPublicKeyInfo.
func ParseSPKI(der []byte) (*PublicKey, error) {
	input := cryptobyte.String(der)
	var info, identifier cryptobyte.String
	var raw []byte
	if !input.ReadASN1(&info, tag.SEQUENCE) || !input.Empty() ||
		!info.ReadASN1(&identifier, tag.SEQUENCE) || !info.ReadASN1BitStringAsBytes(&raw) || !info.Empty() {
		return nil, badKey("the public key is not a DER SubjectPublicKeyInfo")
	}
	alg, err := parseIdentifier(identifier)
	if err != nil {
		return nil, err
	}
	return NewPublicKey(alg, raw)
}

func parsePKCS8(der []byte) (*PrivateKey, error) {
	input := cryptobyte.String(der)
	var info, identifier, body, public cryptobyte.String
	var version uint8
	var hasPublic bool
	if !input.ReadASN1(&info, tag.SEQUENCE) || !input.Empty() ||
		!info.ReadASN1Integer(&version) || version > 1 ||
		!info.ReadASN1(&identifier, tag.SEQUENCE) || !info.ReadASN1(&body, tag.OCTET_STRING) ||
		!info.SkipOptionalASN1(attributesTag) || !info.ReadOptionalASN1(&public, &hasPublic, publicKeyTag) || !info.Empty() {
		return nil, badKey("the private key is not DER PKCS#8")
	}
	alg, err := parseIdentifier(identifier)
	if err != nil {
		return nil, err
	}
	k, err := parsePrivateBody(alg, body)
	if err != nil {
		return nil, err
	}
	// A bit string starts with its count of unused bits.
	if hasPublic && !bytes.Equal(public, append([]byte{0}, k.public.raw...)) {
		return nil, badKey("the public key stored with the private key belongs to another key")
	}
	return k, nil
}

func parsePrivateBody(alg Algorithm, body cryptobyte.String) (*PrivateKey, error) {
	var content, seed, expanded cryptobyte.String
	var form tag.Tag
	switch whole := body.ReadAnyASN1(&content, &form) && body.Empty(); {
	case whole && alg == Ed25519 && form == tag.OCTET_STRING, whole && alg != Ed25519 && form == seedTag:
		return NewPrivateKey(alg, content)
	case whole && alg != Ed25519 && form == tag.OCTET_STRING:
		return NewExpandedPrivateKey(alg, content)
	case whole && alg != Ed25519 && form == tag.SEQUENCE &&
		content.ReadASN1(&seed, tag.OCTET_STRING) && content.ReadASN1(&expanded, tag.OCTET_STRING) && content.Empty():
		return fromBothForms(alg, seed, expanded)
	}
	return nil, badKey("the %s private key is in none of the forms of RFC 8410 and RFC 9881", alg)
}

func fromBothForms(alg Algorithm, seed, expanded []byte) (*PrivateKey, error) {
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

func parseIdentifier(identifier cryptobyte.String) (Algorithm, error) {
	var oid asn1.ObjectIdentifier
	if !identifier.ReadASN1ObjectIdentifier(&oid) {
		return "", badKey("the key does not name its algorithm")
	}
	for _, alg := range []Algorithm{MLDSA44, MLDSA65, MLDSA87, Ed25519} {
		if !oid.Equal(alg.oid()) {
			continue
		}
		if !identifier.Empty() {
			return "", badKey("the key has algorithm parameters, and %s takes none", alg)
		}
		return alg, nil
	}
	return "", unsupported(foreignName(oid.String()))
}

func foreignName(oid string) string {
	switch {
	case strings.HasPrefix(oid, "1.2.840.113549.1.1."):
		return "RSA"
	case oid == "1.2.840.10045.2.1":
		return "ECDSA"
	case oid == "1.2.840.10040.4.1":
		return "DSA"
	case oid == "1.3.101.110":
		return "X25519"
	case oid == "1.3.101.113":
		return "Ed448"
	}
	return "OID " + oid
}

func unsupported(kind string) *fault.Error {
	return fault.New(fault.Malformed, "unsupported-key", "%.60s keys are not supported", kind).
		WithHint("use an ML-DSA or Ed25519 key; keyturn keys new makes one")
}

func addIdentifier(b *cryptobyte.Builder, alg Algorithm) {
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) { b.AddASN1ObjectIdentifier(alg.oid()) })
}

func (k *PublicKey) marshalSPKI() ([]byte, error) {
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		addIdentifier(b, k.alg)
		b.AddASN1BitString(k.raw)
	})
	return b.Bytes()
}

func (k *PrivateKey) marshalPKCS8() ([]byte, error) {
	form, content := tag.OCTET_STRING, k.secret().seed
	if content == nil {
		var err error
		if content, err = k.secret().expanded.MarshalBinary(); err != nil {
			return nil, err
		}
		defer clear(content)
	} else if k.public.alg != Ed25519 {
		form = seedTag
	}
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1Int64(0)
		addIdentifier(b, k.public.alg)
		b.AddASN1(tag.OCTET_STRING, func(b *cryptobyte.Builder) {
			b.AddASN1(form, func(b *cryptobyte.Builder) { b.AddBytes(content) })
		})
	})
	return b.Bytes()
}
