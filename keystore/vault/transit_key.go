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
	"github.com/keyturn/keyturn/keystore"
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

func (t *Transit) read(ctx context.Context, r ref) (*transitKey, error) {
	return fetch[transitKey](ctx, &t.client, &call{key: r, verb: "read", endpoint: "keys"})
}

// algorithm returns "" for a key that keyturn cannot use.
func (k *transitKey) algorithm() key.Algorithm {
	if k.Derived {
		return ""
	}
	if k.Type == "ed25519" {
		return key.Ed25519
	}
	set, ok := strings.CutPrefix(k.Type, "mldsa-")
	if k.Type == "ml-dsa" {
		set, ok = k.ParameterSet, true
	}
	if alg := key.Algorithm("ML-DSA-" + set); ok && alg.IsMLDSA() {
		return alg
	}
	return ""
}

// locate returns the location and the public key of r's version.
func (k *transitKey) locate(r ref) (string, *key.PublicKey, error) {
	alg := k.algorithm()
	if alg == "" {
		return "", nil, failure("unsupported-algorithm", "%s is not a plain Ed25519 or ML-DSA key (type %.24q, derived %t)", r.name(), k.Type, k.Derived).
			WithHint("make one with keyturn keys new")
	}
	raw, ok := k.Versions[strconv.Itoa(r.version)]
	if !ok || r.version < 1 {
		return "", nil, failure("missing-key", "Vault lists no version %d of %s, whose latest is %d", r.version, r.name(), k.Latest).
			WithHint("check the version; min_decryption_version hides those below it")
	}
	public, err := parseVersion(alg, raw)
	if err != nil {
		return "", nil, failure("backend-failed", "cannot read the public key of version %d of %s: %w", r.version, r.name(), err).
			WithHint("check that %s is a Transit engine", r.mount)
	}
	return r.String(), public, nil
}

// parseVersion takes PEM, or the base64 of a raw key or of SPKI, because Vault
// Enterprise does not document which it gives for ML-DSA.
func parseVersion(alg key.Algorithm, raw jsontext.Value) (*key.PublicKey, error) {
	var version struct {
		Public string `json:"public_key"`
	}
	if json.Unmarshal(raw, &version) != nil {
		return nil, errors.New("the answer has none")
	}
	var public *key.PublicKey
	der, err := base64.StdEncoding.DecodeString(version.Public)
	if err != nil {
		public, err = key.ParsePublicPEM([]byte(version.Public))
	} else if public, err = key.ParseSPKI(der); err != nil {
		public, err = key.NewPublicKey(alg, der)
	}
	if err == nil && public.Algorithm() != alg {
		return nil, fmt.Errorf("it is %s, and the key's type is %s", public.Algorithm(), alg)
	}
	return public, err
}

// readPinned reads e's key, and makes sure that it is not another of that name.
func (t *Transit) readPinned(ctx context.Context, e keystore.Entry) (ref, *transitKey, error) {
	r, err := findLocation(transitScheme, e.Location)
	if err != nil {
		return ref{}, nil, err
	}
	k, err := t.read(ctx, r)
	if err != nil {
		return ref{}, nil, err
	}
	_, public, err := k.locate(r)
	if err != nil {
		return ref{}, nil, err
	}
	if !public.Equal(e.Public) {
		return ref{}, nil, failure("wrong-key", "version %d of %s at %s is %s, and %s is recorded", r.version, r.name(), r.addr, public.ID(), e.Public.ID()).
			WithHint("check VAULT_ADDR; the key may have been deleted and made again")
	}
	return r, k, nil
}

// NextVersion returns the latest version, after rotating the key if that is e's.
func (t *Transit) NextVersion(ctx context.Context, e keystore.Entry) (string, *key.PublicKey, error) {
	r, k, err := t.readPinned(ctx, e)
	if err != nil {
		return "", nil, err
	}
	if k.Latest <= r.version {
		if _, err := t.client.do(ctx, &call{key: r, verb: "rotate", endpoint: "keys", suffix: "/rotate", body: []byte("{}"), once: true}); err != nil {
			return "", nil, err
		}
		if k, err = t.read(ctx, r); err != nil {
			return "", nil, err
		}
	}
	r.version = max(k.Latest, r.version+1)
	return k.locate(r)
}

// Retire raises min_encryption_version past e's version, which stops the earlier
// ones too. A setting that is already higher is left alone.
func (t *Transit) Retire(ctx context.Context, e keystore.Entry) error {
	r, k, err := t.readPinned(ctx, e)
	if err != nil || k.MinEncryption > r.version {
		return err
	}
	if k.Latest <= r.version {
		return failure("backend-failed", "cannot retire version %d of %s: there is no later one", r.version, r.name()).WithHint("rotate the key first")
	}
	// Repeated after a pause, this could undo what another has raised since.
	_, err = t.client.do(ctx, &call{key: r, verb: "retire a version of", endpoint: "keys", suffix: "/config", once: true,
		body: fmt.Appendf(nil, `{"min_encryption_version":%d}`, r.version+1)})
	return err
}
