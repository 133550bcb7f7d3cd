package key

import (
	"encoding/base64"
	"strconv"
)

// A JWK is one public key as a JSON Web Key: type OKP for Ed25519 (RFC 8037)
// and AKP for ML-DSA. It has no JSON methods, so a struct can embed it and add
// members.
type JWK struct {
	Kty string `json:"kty"`
	Crv string `json:"crv,omitempty"`
	X   string `json:"x,omitempty"`
	Alg string `json:"alg,omitempty"`
	Pub string `json:"pub,omitempty"`
	Kid string `json:"kid,omitempty"`

	// D and Priv record that a private member was present, without its value.
	D    presence `json:"d,omitzero"`
	Priv presence `json:"priv,omitzero"`
}

// A presence is true if its JSON member was there. The member's value is dropped,
// so that a secret is never kept.
type presence bool

func (p *presence) UnmarshalJSON([]byte) error {
	*p = true
	return nil
}

// JWKs returns the key as one JWK, or a pair as two, Ed25519 first. Each has
// the given kid.
func (k *PublicKey) JWKs(kid string) []JWK {
	encode := base64.RawURLEncoding.EncodeToString
	var jwks []JWK
	ed, ml := k.Halves()
	if ed != nil {
		jwks = append(jwks, JWK{Kty: "OKP", Crv: string(Ed25519), X: encode(ed.raw), Kid: kid})
	}
	if ml != nil {
		jwks = append(jwks, JWK{Kty: "AKP", Alg: string(ml.alg), Pub: encode(ml.raw), Kid: kid})
	}
	return jwks
}

// PublicKey returns the key that j describes. It refuses a JWK that has a
// private member, or members of both key types.
func (j JWK) PublicKey() (*PublicKey, error) {
	if j.D || j.Priv {
		return nil, privateKeyGiven()
	}
	switch j.Kty {
	case "OKP":
		return j.ed25519Key()
	case "AKP":
		return j.mldsaKey()
	case "":
		return nil, badKey(`the JWK has no "kty"`)
	default:
		return nil, unsupported(strconv.Quote(j.Kty))
	}
}

func (j JWK) ed25519Key() (*PublicKey, error) {
	switch {
	case j.Crv == "":
		return nil, badKey(`the OKP key has no "crv"`)
	case j.Crv != string(Ed25519):
		return nil, unsupported(strconv.Quote(j.Crv))
	case j.Alg != "" && j.Alg != "EdDSA" && j.Alg != string(Ed25519):
		return nil, badKey("an Ed25519 key cannot have the algorithm %.40q", j.Alg)
	case j.Pub != "":
		return nil, badKey(`an OKP key cannot have "pub"`)
	}
	return decodeMember(Ed25519, "x", j.X)
}

func (j JWK) mldsaKey() (*PublicKey, error) {
	switch {
	case j.Alg == "":
		return nil, badKey(`the AKP key has no "alg"`)
	case !Algorithm(j.Alg).IsMLDSA():
		return nil, unsupported("AKP " + strconv.Quote(j.Alg))
	case j.Crv != "" || j.X != "":
		return nil, badKey(`an AKP key cannot have "crv" or "x"`)
	}
	return decodeMember(Algorithm(j.Alg), "pub", j.Pub)
}

// decodeMember reads a key from the named member. Only the canonical base64url is accepted.
func decodeMember(alg Algorithm, name, value string) (*PublicKey, error) {
	if value == "" {
		return nil, badKey("the %s key has no %q", alg, name)
	}
	raw, err := base64.RawURLEncoding.DecodeString(value)
	if err != nil || base64.RawURLEncoding.EncodeToString(raw) != value {
		return nil, badKey("the key's %q is not base64url without padding", name)
	}
	return NewPublicKey(alg, raw)
}
