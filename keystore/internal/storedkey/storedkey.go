// Package storedkey is the form in which a secrets manager or a keychain holds a
// private key.
package storedkey

import (
	"cmp"
	"context"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

const secretFormat = "keyturn-stored-key-v1"

// Marshal returns a JSON object that holds the key as PKCS#8 PEM.
func Marshal(k *key.PrivateKey) ([]byte, error) {
	pem, err := k.MarshalPEM()
	if err != nil {
		return nil, err
	}
	defer clear(pem)
	return json.Marshal(secret{secretFormat, string(pem)})
}

type secret struct {
	Format string `json:"format"`
	PEM    string `json:"private_key"`
}

// Parse reads what [Marshal] wrote, the same without its format, or bare PEM. Errors
// name the place, and quote nothing of the secret.
func Parse(data []byte, place string) (*key.PrivateKey, error) {
	var s secret
	if json.Unmarshal(data, &s) != nil {
		s = secret{PEM: string(data)}
	}
	if newer := format.Newer(s.Format, secretFormat); newer != nil {
		return nil, newer.WithKind(fault.Signing).At(place, 0)
	}
	k, err := key.ParsePrivatePEM([]byte(s.PEM))
	if err != nil || cmp.Or(s.Format, secretFormat) != secretFormat {
		return nil, fault.New(fault.Signing, "wrong-key", "the secret at %s is not a key", place).WithHint("its field private_key must hold unencrypted PKCS#8 PEM")
	}
	return k, nil
}

// Create is [keystore.Backend.Create] for a backend that only stores keys.
func Create(ctx context.Context, b keystore.Importer, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	k, err := key.Generate(alg)
	if err != nil {
		return "", nil, err
	}
	location, err := b.Import(ctx, uri, name, k)
	if err != nil {
		return "", nil, err
	}
	return location, k.Public(), nil
}
