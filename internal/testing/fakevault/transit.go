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
	name, typ, set               string
	alg                          key.Algorithm
	versions                     []*key.PrivateKey // an AES key is the seed of one
	minDecryption, minEncryption int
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

func (s *Server) transit(r request, keys map[string]*transitKey, path string) answer {
	endpoint, rest, _ := strings.Cut(path, "/")
	name, action, _ := strings.Cut(rest, "/")
	var in transitInput
	if r.decode(&in); keys[name] == nil && r.Method == http.MethodPost && (endpoint == "encrypt" || endpoint == "keys" && action == "") {
		k := &transitKey{name: name, typ: cmp.Or(in.Type, aesType), set: in.ParameterSet, minDecryption: 1}
		if k.alg = s.algorithm(k); k.alg == "" {
			return refusal(http.StatusBadRequest, "unknown key type "+k.typ)
		}
		keys[name] = k
		k.rotate()
	}
	switch k := keys[name]; {
	case endpoint == "export":
		return refusal(http.StatusBadRequest, "private key material is not exportable")
	case k == nil && endpoint == "sign":
		return refusal(http.StatusBadRequest, "signing key not found")
	case k == nil:
		return refusal(http.StatusNotFound)
	case endpoint == "sign":
		return k.signAll(in)
	case endpoint == "verify":
		return k.verify(in)
	case endpoint == "encrypt" || endpoint == "decrypt":
		return k.crypt(in)
	case r.Method == http.MethodDelete:
		return refusal(http.StatusBadRequest, "error deleting policy "+name+": deletion is not allowed for this key")
	case action == "config":
		return k.configure(in)
	case action == "rotate":
		k.rotate()
	}
	return keys[name].describe()
}

func (s *Server) algorithm(k *transitKey) key.Algorithm {
	set, bao := strings.CutPrefix(k.typ, "mldsa-")
	switch {
	case k.typ == "ed25519" || k.typ == aesType:
		return key.Ed25519
	case bao && s.dialect == OpenBao:
		return key.Algorithm("ML-DSA-" + set)
	case k.typ == "ml-dsa" && s.dialect == Enterprise:
		return key.Algorithm("ML-DSA-" + k.set)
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
	versions, symmetric := object{}, k.typ == aesType
	for n := k.minDecryption; n <= len(k.versions); n++ {
		public := k.versions[n-1].Public()
		v := object{"certificate_chain": "", "creation_time": stamp(), "name": k.typ, "public_key": public.Bytes()}
		if versions[strconv.Itoa(n)] = v; symmetric {
			versions[strconv.Itoa(n)] = 1
		} else if k.set != "" {
			v["name"], v["public_key"] = "ml-dsa-"+k.set, string(must(public.MarshalPEM()))
		}
	}
	d := object{"allow_plaintext_backup": false, "auto_rotate_period": 0, "deletion_allowed": false, "derived": false, "exportable": false,
		"imported_key": false, "keys": versions, "latest_version": len(k.versions), "min_available_version": 0,
		"min_decryption_version": k.minDecryption, "min_encryption_version": k.minEncryption, "name": k.name, "soft_deleted": false,
		"supports_decryption": symmetric, "supports_derivation": true, "supports_encryption": symmetric, "supports_signing": !symmetric, "type": k.typ}
	if k.set != "" {
		d["parameter_set"] = k.set
	}
	return data(http.StatusOK, d)
}

func (k *transitKey) configure(in transitInput) answer {
	decryption, encryption := *cmp.Or(in.MinDecryption, &k.minDecryption), *cmp.Or(in.MinEncryption, &k.minEncryption)
	if max(decryption, encryption) > len(k.versions) {
		return refusal(http.StatusBadRequest, "cannot set a minimum version above the latest")
	}
	if encryption > 0 && encryption < decryption {
		return refusal(http.StatusBadRequest, fmt.Sprintf("cannot set min encryption/decryption values; min encryption version of %d must be "+
			"greater than or equal to min decryption version of %d", encryption, decryption))
	}
	k.minDecryption, k.minEncryption = max(1, decryption), encryption
	return k.describe()
}

func (k *transitKey) signAll(in transitInput) answer {
	n := cmp.Or(in.Version, len(k.versions))
	switch {
	case k.typ == aesType:
		return refusal(http.StatusBadRequest, "key type "+k.typ+" does not support signing")
	case n > len(k.versions):
		return refusal(http.StatusInternalServerError, listed("requested version for signing is higher than the latest key version"))
	case n < k.minEncryption:
		return refusal(http.StatusInternalServerError, listed("requested version for signing is less than the minimum encryption key version"))
	case n < k.minDecryption:
		return refusal(http.StatusInternalServerError, listed("no such key version"))
	}
	sign := func(item signInput) object {
		message, err := base64.StdEncoding.DecodeString(item.Input)
		if err != nil {
			return object{"key_version": 0, "error": "unable to decode input as base64: " + err.Error()}
		}
		encoding := base64.StdEncoding
		if in.Marshaling == "jws" {
			encoding = base64.RawURLEncoding
		}
		return object{"key_version": n, "signature": fmt.Sprintf("vault:v%d:%s", n, encoding.EncodeToString(must(k.versions[n-1].Sign(context.Background(), message))))}
	}
	if in.Batch != nil {
		results := make([]object, len(in.Batch))
		for i, item := range in.Batch {
			results[i] = sign(item)
			results[i]["reference"] = item.Reference
		}
		return data(http.StatusOK, object{"batch_results": results})
	}
	result := sign(in.signInput)
	if err, failed := result["error"].(string); failed {
		return refusal(http.StatusBadRequest, err)
	} else if in.Context != "" {
		return data(http.StatusOK, result, "Endpoint ignored these unrecognized parameters: [signature_context]")
	}
	return data(http.StatusOK, result)
}

// unlabel reads vault:vN:BASE64.
func unlabel(s string) (version int, raw []byte) {
	number, encoded, _ := strings.Cut(strings.TrimPrefix(s, "vault:v"), ":")
	return must(strconv.Atoi(number)), must(base64.StdEncoding.DecodeString(encoded))
}

func (k *transitKey) verify(in transitInput) answer {
	n, signature := unlabel(in.Signature)
	if n < k.minDecryption {
		return refusal(http.StatusBadRequest, "ciphertext or signature version is disallowed by policy (too old)")
	}
	return data(http.StatusOK, object{"valid": k.versions[n-1].Public().Verify(must(base64.StdEncoding.DecodeString(in.Input)), signature)})
}

func (k *transitKey) crypt(in transitInput) answer {
	secret, _ := k.versions[0].Seed()
	aead := must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(secret))))
	if in.Ciphertext == "" {
		return data(http.StatusOK, object{"key_version": 1, "ciphertext": "vault:v1:" + base64.StdEncoding.EncodeToString(aead.Seal(nil, nil, in.Plaintext, in.Associated))})
	}
	_, sealed := unlabel(in.Ciphertext)
	plain, err := aead.Open(nil, nil, sealed, in.Associated)
	if err != nil {
		return refusal(http.StatusBadRequest, err.Error())
	}
	return data(http.StatusOK, object{"plaintext": plain})
}
