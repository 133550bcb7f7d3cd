package pkcs11

import (
	"slices"

	"github.com/cloudflare/circl/sign"
	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"

	"github.com/keyturn/keyturn/key"
)

// DER, in which tokens describe an Ed25519 key.
const (
	curveOID    = "\x06\x03\x2b\x65\x70"
	curveName   = "\x13\x0cedwards25519"
	pointPrefix = "\x04\x20"
)

// parameterSets is in the order of CKP_ML_DSA_44 and the rest, which count from 1.
var parameterSets = []key.Algorithm{key.MLDSA44, key.MLDSA65, key.MLDSA87}

// A form is how PKCS#11 expresses an algorithm.
type form struct {
	keyType      uint64
	generate     mechanism
	sign         mechanism
	parameters   attribute // selects the curve or the parameter set
	seedAttr     attrType  // holds the seed, in the private object
	publicAttr   attrType  // holds the key, in the public object
	publicPrefix string    // comes before the raw key there
}

// formOf returns the form of Ed25519 or of an ML-DSA algorithm.
func formOf(alg key.Algorithm) form {
	if alg == key.Ed25519 {
		return form{
			keyType:      ckkEdwards,
			generate:     ckmEdwardsKeyPairGen,
			sign:         ckmEdDSA,
			parameters:   attribute{typ: ckaECParams, value: []byte(curveOID)},
			seedAttr:     ckaValue,
			publicAttr:   ckaECPoint,
			publicPrefix: pointPrefix,
		}
	}
	parameterSet := uint64(slices.Index(parameterSets, alg) + 1)
	return form{
		keyType:    ckkMLDSA,
		generate:   ckmMLDSAKeyPairGen,
		sign:       ckmMLDSA,
		parameters: number(ckaParameterSet, parameterSet),
		seedAttr:   ckaSeed,
		publicAttr: ckaValue,
	}
}

// expandSeed returns an ML-DSA private key in the form of FIPS 204. A token that imports
// a key needs that as CKA_VALUE, even beside the seed.
func expandSeed(alg key.Algorithm, seed []byte) ([]byte, error) {
	schemes := map[key.Algorithm]sign.Scheme{
		key.MLDSA44: mldsa44.Scheme(),
		key.MLDSA65: mldsa65.Scheme(),
		key.MLDSA87: mldsa87.Scheme(),
	}
	_, private := schemes[alg].DeriveKey(seed)
	return private.MarshalBinary()
}

// formOfKeyType says in which attributes a type of key is described. The values
// of its parameters are still to be read from the key; see [algorithmOf].
func formOfKeyType(keyType attribute) (f form, ok bool) {
	switch {
	case keyType.isNumber(ckkEdwards):
		return formOf(key.Ed25519), true
	case keyType.isNumber(ckkMLDSA):
		return formOf(key.MLDSA65), true
	default:
		return form{}, false
	}
}

// algorithmOf returns the algorithm that a key's parameters select, or "".
func algorithmOf(parameters attribute) key.Algorithm {
	if parameters.typ == ckaECParams {
		curve := string(parameters.value)
		if curve == curveOID || curve == curveName {
			return key.Ed25519
		}
		return ""
	}
	for i, alg := range parameterSets {
		if parameters.isNumber(uint64(i + 1)) {
			return alg
		}
	}
	return ""
}
