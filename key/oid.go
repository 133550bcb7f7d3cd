package key

import (
	"encoding/asn1"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// oid returns the object identifier of a single key's algorithm. A pair has none.
func (a Algorithm) oid() asn1.ObjectIdentifier {
	switch a {
	case MLDSA44:
		return asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 17}
	case MLDSA65:
		return asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 18}
	case MLDSA87:
		return asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 19}
	default: // Ed25519
		return asn1.ObjectIdentifier{1, 3, 101, 112}
	}
}

// addAlgorithmIdentifier writes the AlgorithmIdentifier that SPKI and PKCS#8 share.
func addAlgorithmIdentifier(b *cryptobyte.Builder, alg Algorithm) {
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1ObjectIdentifier(alg.oid())
	})
}

// parseAlgorithmIdentifier reads the content of an AlgorithmIdentifier.
func parseAlgorithmIdentifier(identifier cryptobyte.String) (Algorithm, error) {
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
	return "", unsupported(commonName(oid.String()))
}

// commonName returns what people call an unsupported algorithm, for an error message.
func commonName(oid string) string {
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
