package fakevault

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/key"
)

const aesType = "aes256-gcm96"

type transitKey struct {
	name          string
	typ           string
	parameterSet  string // in Vault Enterprise's dialect only
	alg           key.Algorithm
	versions      []*key.PrivateKey // an AES key is the seed of one
	minDecryption int
	minEncryption int
}

type signInput struct {
	Input     string `json:"input"`
	Reference string `json:"reference"`
}

type transitInput struct {
	signInput     `json:",embed"`
	Type          string      `json:"type"`
	ParameterSet  string      `json:"parameter_set"`
	Version       int         `json:"key_version"`
	Marshaling    string      `json:"marshaling_algorithm"`
	Context       string      `json:"signature_context"`
	Batch         []signInput `json:"batch_input"`
	Signature     string      `json:"signature"`
	Plaintext     []byte      `json:"plaintext"`
	Ciphertext    string      `json:"ciphertext"`
	Associated    []byte      `json:"associated_data"`
	MinDecryption *int        `json:"min_decryption_version"`
	MinEncryption *int        `json:"min_encryption_version"`
}

// transit answers a request to a Transit engine. path is what follows the mount.
func (s *Server) transit(r request, keys map[string]*transitKey, path string) answer {
	endpoint, rest, _ := strings.Cut(path, "/")
	name, action, _ := strings.Cut(rest, "/")
	var in transitInput
	r.decode(&in)

	// Encrypting with a key that does not exist makes it, too.
	creates := r.Method == http.MethodPost && (endpoint == "encrypt" || (endpoint == "keys" && action == ""))
	k := keys[name]
	if k == nil && creates {
		k = &transitKey{name: name, typ: cmp.Or(in.Type, aesType), parameterSet: in.ParameterSet, minDecryption: 1}
		k.alg = s.algorithm(k)
		if k.alg == "" {
			return refusal(http.StatusBadRequest, "unknown key type "+k.typ)
		}
		keys[name] = k
		k.rotate()
	}
	switch {
	case endpoint == "export":
		return refusal(http.StatusBadRequest, "private key material is not exportable")
	case k == nil && endpoint == "sign":
		return refusal(http.StatusBadRequest, "signing key not found")
	case k == nil:
		return refusal(http.StatusNotFound)
	case endpoint == "sign":
		return k.sign(in)
	case endpoint == "verify":
		return k.verify(in)
	case endpoint == "encrypt":
		return k.encrypt(in)
	case endpoint == "decrypt":
		return k.decrypt(in)
	case r.Method == http.MethodDelete:
		return refusal(http.StatusBadRequest, "error deleting policy "+name+": deletion is not allowed for this key")
	case action == "config":
		return k.configure(in)
	case action == "rotate":
		k.rotate()
	}
	return k.describe()
}

// algorithm returns "" for a type of key that the server's dialect lacks.
func (s *Server) algorithm(k *transitKey) key.Algorithm {
	switch {
	case k.typ == "ed25519" || k.typ == aesType:
		return key.Ed25519
	case s.dialect == OpenBao && strings.HasPrefix(k.typ, "mldsa-"):
		return key.Algorithm("ML-DSA-" + strings.TrimPrefix(k.typ, "mldsa-"))
	case s.dialect == Enterprise && k.typ == "ml-dsa":
		return key.Algorithm("ML-DSA-" + k.parameterSet)
	}
	return ""
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (k *transitKey) rotate() { k.versions = append(k.versions, must(key.Generate(k.alg))) }

func (k *transitKey) describe() answer {
	versions := object{}
	for n := k.minDecryption; n <= len(k.versions); n++ {
		versions[strconv.Itoa(n)] = k.describeVersion(n)
	}
	symmetric := k.typ == aesType
	description := object{
		"allow_plaintext_backup": false,
		"auto_rotate_period":     0,
		"deletion_allowed":       false,
		"derived":                false,
		"exportable":             false,
		"imported_key":           false,
		"keys":                   versions,
		"latest_version":         len(k.versions),
		"min_available_version":  0,
		"min_decryption_version": k.minDecryption,
		"min_encryption_version": k.minEncryption,
		"name":                   k.name,
		"soft_deleted":           false,
		"supports_decryption":    symmetric,
		"supports_derivation":    true,
		"supports_encryption":    symmetric,
		"supports_signing":       !symmetric,
		"type":                   k.typ,
	}
	if k.parameterSet != "" {
		description["parameter_set"] = k.parameterSet
	}
	return data(http.StatusOK, description)
}

// describeVersion returns an object or, for a symmetric key, just a number.
func (k *transitKey) describeVersion(n int) any {
	if k.typ == aesType {
		return 1
	}
	public := k.versions[n-1].Public()
	version := object{"certificate_chain": "", "creation_time": stamp(), "name": k.typ, "public_key": public.Bytes()}
	if k.parameterSet != "" {
		version["name"] = "ml-dsa-" + k.parameterSet
		version["public_key"] = string(must(public.MarshalPEM()))
	}
	return version
}

func (k *transitKey) configure(in transitInput) answer {
	decryption := *cmp.Or(in.MinDecryption, &k.minDecryption)
	encryption := *cmp.Or(in.MinEncryption, &k.minEncryption)
	if max(decryption, encryption) > len(k.versions) {
		return refusal(http.StatusBadRequest, "cannot set a minimum version above the latest")
	}
	if encryption > 0 && encryption < decryption {
		return refusal(http.StatusBadRequest, fmt.Sprintf("cannot set min encryption/decryption values; "+
			"min encryption version of %d must be greater than or equal to min decryption version of %d",
			encryption, decryption))
	}
	k.minDecryption = max(1, decryption)
	k.minEncryption = encryption
	return k.describe()
}

// sign answers a request to sign one message or a batch.
func (k *transitKey) sign(in transitInput) answer {
	version := cmp.Or(in.Version, len(k.versions))
	switch {
	case k.typ == aesType:
		return refusal(http.StatusBadRequest, "key type "+k.typ+" does not support signing")
	case version > len(k.versions):
		return refusal(http.StatusInternalServerError,
			listed("requested version for signing is higher than the latest key version"))
	case version < k.minEncryption:
		return refusal(http.StatusInternalServerError,
			listed("requested version for signing is less than the minimum encryption key version"))
	case version < k.minDecryption:
		return refusal(http.StatusInternalServerError, listed("no such key version"))
	}
	if in.Batch != nil {
		results := make([]object, len(in.Batch))
		for i, item := range in.Batch {
			results[i] = k.signOne(version, item.Input, in.Marshaling)
			results[i]["reference"] = item.Reference
		}
		return data(http.StatusOK, object{"batch_results": results})
	}
	result := k.signOne(version, in.Input, in.Marshaling)
	if message, failed := result["error"].(string); failed {
		return refusal(http.StatusBadRequest, message)
	}
	if in.Context != "" {
		return data(http.StatusOK, result, "Endpoint ignored these unrecognized parameters: [signature_context]")
	}
	return data(http.StatusOK, result)
}

// signOne returns the result for one message, which holds a signature or an error.
func (k *transitKey) signOne(version int, input, marshaling string) object {
	message, err := base64.StdEncoding.DecodeString(input)
	if err != nil {
		return object{"key_version": 0, "error": "unable to decode input as base64: " + err.Error()}
	}
	encoding := base64.StdEncoding
	if marshaling == "jws" {
		encoding = base64.RawURLEncoding
	}
	signature := must(k.versions[version-1].Sign(context.Background(), message))
	return object{
		"key_version": version,
		"signature":   fmt.Sprintf("vault:v%d:%s", version, encoding.EncodeToString(signature)),
	}
}

// unlabel reads vault:vN:BASE64.
func unlabel(s string) (version int, raw []byte) {
	number, encoded, _ := strings.Cut(strings.TrimPrefix(s, "vault:v"), ":")
	return must(strconv.Atoi(number)), must(base64.StdEncoding.DecodeString(encoded))
}

func (k *transitKey) verify(in transitInput) answer {
	version, signature := unlabel(in.Signature)
	if version < k.minDecryption {
		return refusal(http.StatusBadRequest, "ciphertext or signature version is disallowed by policy (too old)")
	}
	message := must(base64.StdEncoding.DecodeString(in.Input))
	return data(http.StatusOK, object{"valid": k.versions[version-1].Public().Verify(message, signature)})
}

// aead returns the cipher of the key's first version.
func (k *transitKey) aead() cipher.AEAD {
	secret, _ := k.versions[0].Seed()
	block := must(aes.NewCipher(secret))
	return must(cipher.NewGCMWithRandomNonce(block))
}

func (k *transitKey) encrypt(in transitInput) answer {
	sealed := k.aead().Seal(nil, nil, in.Plaintext, in.Associated)
	ciphertext := "vault:v1:" + base64.StdEncoding.EncodeToString(sealed)
	return data(http.StatusOK, object{"key_version": 1, "ciphertext": ciphertext})
}

func (k *transitKey) decrypt(in transitInput) answer {
	_, sealed := unlabel(in.Ciphertext)
	plain, err := k.aead().Open(nil, nil, sealed, in.Associated)
	if err != nil {
		return refusal(http.StatusBadRequest, err.Error())
	}
	return data(http.StatusOK, object{"plaintext": plain})
}
