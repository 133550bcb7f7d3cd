// Package storedkey is the form in which a secrets manager or a keychain holds a
// private key.
package storedkey

import (
	"context"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

const secretFormat = "keyturn-stored-key-v1"

// A secret is the JSON object that holds a key.
type secret struct {
	Format string `json:"format"`
	PEM    string `json:"private_key"`
}

// Marshal returns a JSON object that holds the key as PKCS#8 PEM.
func Marshal(k *key.PrivateKey) ([]byte, error) {
	pem, err := k.MarshalPEM()
	if err != nil {
		return nil, err
	}
	defer clear(pem)
	return json.Marshal(secret{Format: secretFormat, PEM: string(pem)})
}

// Parse reads what [Marshal] wrote, the same without its format, or bare PEM. Errors
// name the place, and quote nothing of the secret.
func Parse(data []byte, place string) (*key.PrivateKey, error) {
	var s secret
	if err := json.Unmarshal(data, &s); err != nil {
		s = secret{PEM: string(data)}
	}
	if err := format.Newer(s.Format, secretFormat); err != nil {
		return nil, err.WithKind(fault.Signing).At(place, 0)
	}
	if s.Format != "" && s.Format != secretFormat {
		return nil, notAKey(place)
	}
	k, err := key.ParsePrivatePEM([]byte(s.PEM))
	if err != nil {
		return nil, notAKey(place)
	}
	return k, nil
}

func notAKey(place string) error {
	return fault.New(fault.Signing, "wrong-key", "the secret at %s is not a key", place).
		WithHint("its field private_key must hold unencrypted PKCS#8 PEM")
}

// Create is [keystore.Backend.Create] for a backend that only stores keys. It makes
// a key in this process, and has b import it.
func Create(
	ctx context.Context, b keystore.Importer, uri, name string, alg key.Algorithm,
) (location string, public *key.PublicKey, err error) {
	k, err := key.Generate(alg)
	if err != nil {
		return "", nil, err
	}
	location, err = b.Import(ctx, uri, name, k)
	if err != nil {
		return "", nil, err
	}
	return location, k.Public(), nil
}
