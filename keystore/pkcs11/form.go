package pkcs11

import (
	"bytes"
	"slices"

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
	keyType        uint64
	generate, sign mechanism
	parameters     attribute
	seed, public   attrType
	publicPrefix   string
}

func formOf(alg key.Algorithm) form {
	if alg == key.Ed25519 {
		return form{ckkEdwards, ckmEdwardsKeyPairGen, ckmEdDSA, attribute{ckaECParams, []byte(curveOID)}, ckaValue, ckaECPoint, pointPrefix}
	}
	set := uint64(slices.Index(parameterSets, alg) + 1)
	return form{ckkMLDSA, ckmMLDSAKeyPairGen, ckmMLDSA, number(ckaParameterSet, set), ckaSeed, ckaValue, ""}
}

// algorithmOf returns the algorithm that a key's parameters select, or "".
func algorithmOf(parameters attribute) key.Algorithm {
	if parameters.typ == ckaECParams {
		if curve := string(parameters.value); curve == curveOID || curve == curveName {
			return key.Ed25519
		}
		return ""
	}
	for i, alg := range parameterSets {
		if parameters.is(uint64(i + 1)) {
			return alg
		}
	}
	return ""
}

func (a attribute) is(n uint64) bool { return bytes.Equal(a.value, number(a.typ, n).value) }
