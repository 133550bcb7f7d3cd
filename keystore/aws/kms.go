package aws

import (
	"context"
	"strconv"
	"strings"

	sdk "github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// KMS is the backend "aws-kms", and a [keystore.Attacher]. The URI "aws-kms:" is
// the place for new keys; an ARN, a key id or an alias may follow, to attach one.
// A location always holds the key's ARN, since an alias can move.
type KMS struct{ clients clients[*kms.Client] }

// NewKMS returns the backend, without I/O.
func NewKMS() *KMS {
	build := func(cfg sdk.Config) *kms.Client { return kms.NewFromConfig(cfg) }
	return &KMS{clients: clients[*kms.Client]{build: build}}
}

// Create makes a key whose description holds name, and waits until it can be read.
// KMS keys have no names to clash.
func (b *KMS) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	at, err := parse(kmsScheme, uri)
	if err != nil {
		return "", nil, err
	}
	if at.id != "" {
		return "", nil, badURI(kmsScheme, "it names a key that exists").
			WithHint("adopt it with keyturn keys attach, or write just aws-kms: for a new one")
	}
	spec, err := keySpec(alg)
	if err != nil {
		return "", nil, err
	}
	at.id, err = b.createKey(ctx, at, name, spec)
	if err != nil {
		return "", nil, err
	}
	return b.attachNewKey(ctx, at.uri(kmsScheme), alg)
}

// keySpec returns KMS's name for an algorithm.
func keySpec(alg key.Algorithm) (types.KeySpec, error) {
	if alg == key.Ed25519 {
		return types.KeySpecEccNistEdwards25519, nil
	}
	if alg.IsMLDSA() {
		return types.KeySpec(strings.ReplaceAll(string(alg), "-", "_")), nil
	}
	return "", fault.New(fault.Signing, "unsupported-algorithm", "KMS has no %.24q key", alg).
		WithHint("choose Ed25519 or ML-DSA")
}

// createKey has KMS make a key, and returns its ARN.
func (b *KMS) createKey(ctx context.Context, at target, name string, spec types.KeySpec) (string, error) {
	input := &kms.CreateKeyInput{
		KeySpec:     spec,
		KeyUsage:    types.KeyUsageTypeSignVerify,
		Description: new(strings.TrimSpace("keyturn " + name)),
	}
	create := func(ctx context.Context, c *kms.Client) (*kms.CreateKeyOutput, error) {
		return c.CreateKey(ctx, input, func(o *kms.Options) {
			o.Retryer = retry.NewStandard(briefRetries, onlyIfThrottled)
		})
	}
	made, err := call(ctx, &b.clients, "kms:CreateKey", at, create)
	if err != nil {
		return "", createFailed(err, "look in KMS for one described as "+strconv.Quote(*input.Description))
	}
	if made.KeyMetadata == nil || sdk.ToString(made.KeyMetadata.Arn) == "" {
		return "", fault.New(fault.Signing, "backend-failed", "kms:CreateKey gave no ARN").
			WithHint("check any AWS_ENDPOINT_URL")
	}
	return *made.KeyMetadata.Arn, nil
}

// attachNewKey is Attach for a key that was just made, and so is waited for.
func (b *KMS) attachNewKey(ctx context.Context, uri string, alg key.Algorithm) (string, *key.PublicKey, error) {
	var location string
	var public *key.PublicKey
	err := readBack(ctx, uri, func(ctx context.Context) (err error) {
		location, public, err = b.Attach(ctx, uri)
		return err
	})
	if err != nil {
		return "", nil, err
	}
	if public.Algorithm() != alg {
		return "", nil, fault.New(fault.Signing, "wrong-key", "KMS was asked for an %s key, and %s is %s",
			alg, uri, public.Algorithm()).
			WithHint("check any AWS_ENDPOINT_URL")
	}
	return location, public, nil
}

// Attach reads a key's public half.
func (b *KMS) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	at, err := parseKey(kmsScheme, uri)
	if err != nil {
		return "", nil, err
	}
	getPublicKey := func(ctx context.Context, c *kms.Client) (*kms.GetPublicKeyOutput, error) {
		return c.GetPublicKey(ctx, &kms.GetPublicKeyInput{KeyId: &at.id})
	}
	found, err := call(ctx, &b.clients, "kms:GetPublicKey", at, getPublicKey)
	if err != nil {
		return "", nil, err
	}
	keyARN := sdk.ToString(found.KeyId)
	public, err := key.ParseSPKI(found.PublicKey)
	if err != nil || keyARN == "" {
		return "", nil, fault.New(fault.Signing, "unsupported-algorithm",
			"%s is not an Ed25519 or ML-DSA key (its spec is %.30q)", at.id, found.KeySpec).
			WithHint("make one with: keyturn keys new --backend aws-kms:")
	}
	at.id = keyARN
	return at.uri(kmsScheme), public, nil
}

// Open makes no call, so the right to sign is enough. A [keystore.Store] checks
// each signature against e.Public.
func (b *KMS) Open(_ context.Context, e keystore.Entry) (key.Signer, error) {
	at, err := parseKey(kmsScheme, e.Location)
	if err != nil {
		return nil, err
	}
	return &kmsSigner{backend: b, at: at, public: e.Public, recorded: e.CreatedAt}, nil
}

// Custody is conforming, and never in memory.
func (*KMS) Custody(string) keystore.Custody { return keystore.Custody{Conforming: true} }

// Place returns the key's region.
func (*KMS) Place(location string) string {
	at, _ := parse(kmsScheme, location) // without a region, the configured one serves
	return target{region: at.region}.uri(kmsScheme)
}
