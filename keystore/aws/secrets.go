package aws

import (
	"cmp"
	"context"
	"strings"

	sdk "github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/arn"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/storedkey"
)

// Secrets is the backend "aws-secrets", a [keystore.Attacher] and a
// [keystore.Importer]. With the URI "aws-secrets:PREFIX", each key becomes the secret
// PREFIX/NAME. A location holds the secret's ARN and version.
type Secrets struct {
	clients clients[*secretsmanager.Client]
}

// NewSecrets returns the backend, without I/O.
func NewSecrets() *Secrets {
	return &Secrets{clients[*secretsmanager.Client]{build: func(cfg sdk.Config) *secretsmanager.Client { return secretsmanager.NewFromConfig(cfg) }}}
}

// Create makes a key in this process and imports it.
func (b *Secrets) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	return storedkey.Create(ctx, b, uri, name, alg)
}

// Import makes a secret for k, under name or else its id.
func (b *Secrets) Import(ctx context.Context, uri, name string, k *key.PrivateKey) (string, error) {
	at, err := parse(secretsScheme, uri)
	if err != nil {
		return "", err
	}
	if strings.Contains(at.id, ":") || at.version != "" {
		return "", badURI(secretsScheme, "it names a secret that exists, and not a prefix")
	}
	secret, err := storedkey.Marshal(k)
	if err != nil {
		return "", err
	}
	at.id = strings.TrimPrefix(strings.TrimSuffix(at.id, "/")+"/", "/") + cmp.Or(name, k.Public().ID())
	// The SDK gives every try one request token, so a lost answer is no clash.
	made, err := call(ctx, &b.clients, "secretsmanager:CreateSecret", at, func(ctx context.Context, c *secretsmanager.Client) (*secretsmanager.CreateSecretOutput, error) {
		return c.CreateSecret(ctx, &secretsmanager.CreateSecretInput{Name: &at.id, SecretString: new(string(secret)), Description: new("keyturn signing key " + k.Public().ID())})
	})
	if err != nil {
		return "", err
	}
	return pinned(at, made.ARN, made.VersionId), nil
}

func pinned(at target, secretARN, version *string) string {
	return target{cmp.Or(sdk.ToString(secretARN), at.id), at.region, sdk.ToString(version)}.uri(secretsScheme)
}

func (b *Secrets) read(ctx context.Context, uri string) (location string, _ *key.PrivateKey, _ error) {
	at, err := parseKey(secretsScheme, uri)
	if err != nil {
		return "", nil, err
	}
	in := &secretsmanager.GetSecretValueInput{SecretId: &at.id}
	if at.version != "" {
		in.VersionId = &at.version
	}
	found, err := call(ctx, &b.clients, "secretsmanager:GetSecretValue", at, func(ctx context.Context, c *secretsmanager.Client) (*secretsmanager.GetSecretValueOutput, error) {
		return c.GetSecretValue(ctx, in)
	})
	if err != nil {
		return "", nil, err
	}
	k, err := storedkey.Parse(append(found.SecretBinary, sdk.ToString(found.SecretString)...), at.id)
	return pinned(at, found.ARN, found.VersionId), k, err
}

// Attach pins the version that uri gives, or else the current one. It reads the
// private key to learn the public one.
func (b *Secrets) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	location, k, err := b.read(ctx, uri)
	return location, k.Public(), err
}

// Open reads the key into memory. Signing makes no further call.
func (b *Secrets) Open(ctx context.Context, e keystore.Entry) (key.Signer, error) {
	_, k, err := b.read(ctx, e.Location)
	if err != nil {
		return nil, err
	}
	return k, nil
}

// Custody is conforming, and in memory.
func (*Secrets) Custody(string) keystore.Custody {
	return keystore.Custody{Conforming: true, InMemory: true}
}

// Place returns the secret's prefix and region.
func (*Secrets) Place(location string) string {
	at, err := parse(secretsScheme, location)
	if err != nil {
		return location // for Create to refuse
	}
	if a, err := arn.Parse(at.id); err == nil {
		at.id = strings.TrimPrefix(a.Resource, "secret:")
	}
	return target{id: at.id[:max(0, strings.LastIndex(at.id, "/"))], region: at.region}.uri(secretsScheme)
}
