package vault

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/key"
)

// A transitKey is what Transit says of a key.
type transitKey struct {
	Type          string `json:"type"`
	ParameterSet  string `json:"parameter_set"`
	Derived       bool   `json:"derived"`
	Latest        int    `json:"latest_version"`
	MinEncryption int    `json:"min_encryption_version"`
	// A version is an object only if the key is asymmetric.
	Versions map[string]jsontext.Value `json:"keys"`
}

func readCall(r ref) *call { return &call{key: r, verb: "read", endpoint: "keys"} }

func (t *Transit) read(ctx context.Context, r ref) (*transitKey, error) {
	return fetch[transitKey](ctx, &t.client, readCall(r))
}

// awaitKey reads a key until it shows a change, and returns it as it then is.
func (t *Transit) awaitKey(ctx context.Context, r ref, what string, shows func(*transitKey) bool) (*transitKey, error) {
	var last *transitKey
	err := await(ctx, r, what, func() (bool, error) {
		k, err := t.read(ctx, r)
		if err != nil {
			return false, err
		}
		last = k
		return shows(k), nil
	})
	if err != nil {
		return nil, err
	}
	return last, nil
}

// algorithm returns the key's algorithm, or "" for a key that keyturn cannot use.
func (k *transitKey) algorithm() key.Algorithm {
	var parameterSet string
	switch {
	case k.Derived:
		return ""
	case k.Type == "ed25519":
		return key.Ed25519
	case k.Type == "ml-dsa": // Vault Enterprise
		parameterSet = k.ParameterSet
	case strings.HasPrefix(k.Type, "mldsa-"): // OpenBao
		parameterSet = strings.TrimPrefix(k.Type, "mldsa-")
	}
	alg := key.Algorithm("ML-DSA-" + parameterSet)
	if !alg.IsMLDSA() {
		return ""
	}
	return alg
}

// locate returns the location and the public key of r's version.
func (k *transitKey) locate(r ref) (string, *key.PublicKey, error) {
	alg := k.algorithm()
	if alg == "" {
		return "", nil, failure("unsupported-algorithm",
			"%s is not a plain Ed25519 or ML-DSA key (type %.24q, derived %t)", r.name(), k.Type, k.Derived).
			WithHint("make one with keyturn keys new")
	}
	raw, ok := k.Versions[strconv.Itoa(r.version)]
	if !ok || r.version < 1 {
		return "", nil, failure("missing-key",
			"Vault lists no version %d of %s, whose latest is %d", r.version, r.name(), k.Latest).
			WithHint("check the version; min_decryption_version hides those below it")
	}
	public, err := parseVersion(alg, raw)
	if err != nil {
		return "", nil, failure("backend-failed",
			"cannot read the public key of version %d of %s: %w", r.version, r.name(), err).
			WithHint("check that %s is a Transit engine", r.mount)
	}
	// In the root namespace the two forms of id are the same.
	if r.idForm == "" && r.namespace != rootNamespace {
		r.idForm = namespacedID
	}
	return r.String(), public, nil
}

// parseVersion returns the public key in what Transit says of one version.
func parseVersion(alg key.Algorithm, raw jsontext.Value) (*key.PublicKey, error) {
	var version struct {
		Public string `json:"public_key"`
	}
	if err := json.Unmarshal(raw, &version); err != nil {
		return nil, errors.New("the answer has none")
	}
	public, err := parsePublicKey(alg, version.Public)
	if err != nil {
		return nil, err
	}
	if public.Algorithm() != alg {
		return nil, fmt.Errorf("it is %s, and the key's type is %s", public.Algorithm(), alg)
	}
	return public, nil
}

// parsePublicKey takes PEM, or the base64 of SPKI or of a raw key, because Vault
// Enterprise does not document which it gives for ML-DSA.
func parsePublicKey(alg key.Algorithm, encoded string) (*key.PublicKey, error) {
	decoded, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return key.ParsePublicPEM([]byte(encoded))
	}
	public, err := key.ParseSPKI(decoded)
	if err != nil {
		return key.NewPublicKey(alg, decoded)
	}
	return public, nil
}
