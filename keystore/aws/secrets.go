package aws

import (
	"cmp"
	"context"
	"path"
	"strings"

	sdk "github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/arn"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/storedkey"
)

// Secrets is the backend "aws-secrets", a [keystore.Attacher] and a
// [keystore.Importer]. With the URI "aws-secrets:PREFIX", each key becomes the secret
// PREFIX/NAME. A location holds the secret's ARN and version. With the parameter
// kms-key, new secrets and their successors are encrypted under that customer managed key.
type Secrets struct {
	clients clients[*secretsmanager.Client]
}

// NewSecrets returns the backend, without I/O.
func NewSecrets() *Secrets {
	build := func(cfg sdk.Config) *secretsmanager.Client { return secretsmanager.NewFromConfig(cfg) }
	return &Secrets{clients: clients[*secretsmanager.Client]{build: build}}
}

// Create makes a key in this process and imports it.
func (b *Secrets) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	return storedkey.Create(ctx, b, uri, name, alg)
}

// Import makes a secret for k, under name or else its id, and waits until it can be read.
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
	at.id = secretName(at.id, cmp.Or(name, k.Public().ID()))
	input := &secretsmanager.CreateSecretInput{
		Name:         &at.id,
		SecretString: new(string(secret)),
		Description:  new("keyturn signing key " + k.Public().ID()),
	}
	if at.kmsKey != "" {
		input.KmsKeyId = &at.kmsKey
	}
	// The SDK gives every try one request token, so a lost answer is no clash.
	create := func(ctx context.Context, c *secretsmanager.Client) (*secretsmanager.CreateSecretOutput, error) {
		return c.CreateSecret(ctx, input)
	}
	made, err := call(ctx, &b.clients, "secretsmanager:CreateSecret", at, create)
	if err != nil {
		return "", createFailed(err, "if so, run: keyturn keys attach "+text.ShellWord(at.uri(secretsScheme)))
	}
	return b.attachNewSecret(ctx, secretLocation(at, made.ARN, made.VersionId), k.Public())
}

// attachNewSecret waits for a secret that was just made, and checks that it holds the key.
func (b *Secrets) attachNewSecret(ctx context.Context, uri string, want *key.PublicKey) (string, error) {
	var location string
	var got *key.PublicKey
	err := readBack(ctx, uri, func(ctx context.Context) (err error) {
		location, got, err = b.Attach(ctx, uri)
		return err
	})
	if err != nil {
		return "", err
	}
	if !got.Equal(want) {
		return "", fault.New(fault.Signing, "wrong-key", "the new secret %s holds %s, and not %s",
			uri, got.ID(), want.ID()).
			WithHint("check any AWS_ENDPOINT_URL")
	}
	return location, nil
}

// secretName joins a prefix, which may be empty, and a name with one slash.
func secretName(prefix, name string) string {
	folder := strings.TrimSuffix(prefix, "/") + "/"
	return strings.TrimPrefix(folder, "/") + name
}

// secretLocation returns the location of the secret at, pinned to the ARN and the
// version that AWS answered with.
func secretLocation(at target, secretARN, version *string) string {
	at.id = cmp.Or(sdk.ToString(secretARN), at.id)
	at.version = sdk.ToString(version)
	return at.uri(secretsScheme)
}

// read returns the version that uri gives, or else the current one.
func (b *Secrets) read(ctx context.Context, uri string) (location string, k *key.PrivateKey, err error) {
	at, err := parseKey(secretsScheme, uri)
	if err != nil {
		return "", nil, err
	}
	input := &secretsmanager.GetSecretValueInput{SecretId: &at.id}
	if at.version != "" {
		input.VersionId = &at.version
	}
	get := func(ctx context.Context, c *secretsmanager.Client) (*secretsmanager.GetSecretValueOutput, error) {
		return c.GetSecretValue(ctx, input)
	}
	found, err := call(ctx, &b.clients, "secretsmanager:GetSecretValue", at, get)
	if err != nil {
		return "", nil, err
	}
	// A secret is either binary or a string, so one of the two is empty.
	content := append(found.SecretBinary, sdk.ToString(found.SecretString)...)
	k, err = storedkey.Parse(content, at.id)
	if err != nil {
		return "", nil, err
	}
	return secretLocation(at, found.ARN, found.VersionId), k, nil
}

// Attach pins the version that uri gives, or else the current one. It reads the
// private key to learn the public one.
func (b *Secrets) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	location, k, err := b.read(ctx, uri)
	if err != nil {
		return "", nil, err
	}
	return location, k.Public(), nil
}

// Open reads the key into memory. Signing makes no further call.
func (b *Secrets) Open(ctx context.Context, e keystore.Entry) (key.Signer, error) {
	var k *key.PrivateKey
	err := retryWhileNew(ctx, e.CreatedAt, func(ctx context.Context) (err error) {
		_, k, err = b.read(ctx, e.Location)
		return err
	})
	if err != nil {
		return nil, err
	}
	return k, nil
}

// Custody is conforming, and in memory.
func (*Secrets) Custody(string) keystore.Custody {
	return keystore.Custody{Conforming: true, InMemory: true}
}

// Place returns the secret's prefix and region, and the KMS key that its location names.
func (*Secrets) Place(location string) string {
	at, err := parse(secretsScheme, location)
	if err != nil {
		return location // for Create to refuse
	}
	name := at.id
	if parsed, err := arn.Parse(at.id); err == nil {
		name = strings.TrimPrefix(parsed.Resource, "secret:")
	}
	prefix, _ := path.Split(name)
	place := target{id: strings.TrimSuffix(prefix, "/"), region: at.region, kmsKey: at.kmsKey}
	return place.uri(secretsScheme)
}
