package aws

import (
	"context"
	"crypto/sha3"
	"slices"
	"strings"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// maxMessage is the most that KMS signs as it is.
const maxMessage = 4096

// KMS is the backend "aws-kms", and a [keystore.Attacher]. The URI "aws-kms:" is
// the place for new keys; an ARN, a key id or an alias may follow, to attach one.
// A location always holds the key's ARN, since an alias can move.
type KMS struct{ clients clients[*kms.Client] }

// NewKMS returns the backend, without I/O.
func NewKMS() *KMS {
	return &KMS{clients[*kms.Client]{build: func(cfg sdk.Config) *kms.Client { return kms.NewFromConfig(cfg) }}}
}

// Create makes a key whose description holds name. KMS keys have no names to clash.
func (b *KMS) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	at, err := parse(kmsScheme, uri)
	if err != nil {
		return "", nil, err
	}
	if at.id != "" {
		return "", nil, badURI(kmsScheme, "it names a key that exists").WithHint("adopt it with keyturn keys attach, or write just aws-kms: for a new one")
	}
	spec := types.KeySpec(strings.ReplaceAll(string(alg), "-", "_"))
	if alg == key.Ed25519 {
		spec = types.KeySpecEccNistEdwards25519
	} else if !alg.IsMLDSA() {
		return "", nil, fault.New(fault.Signing, "unsupported-algorithm", "KMS has no %.24q key", alg).WithHint("choose Ed25519 or ML-DSA")
	}
	made, err := call(ctx, &b.clients, "kms:CreateKey", at, func(ctx context.Context, c *kms.Client) (*kms.CreateKeyOutput, error) {
		in := &kms.CreateKeyInput{KeySpec: spec, KeyUsage: types.KeyUsageTypeSignVerify, Description: new(strings.TrimSpace("keyturn " + name))}
		return c.CreateKey(ctx, in, func(o *kms.Options) { o.Retryer = retry.NewStandard(briefRetries, onlyIfThrottled) })
	})
	if err != nil {
		return "", nil, err
	}
	if made.KeyMetadata == nil || sdk.ToString(made.KeyMetadata.Arn) == "" {
		return "", nil, fault.New(fault.Signing, "backend-failed", "kms:CreateKey gave no ARN").WithHint("check any AWS_ENDPOINT_URL")
	}
	at.id = *made.KeyMetadata.Arn
	for pause := 100 * time.Millisecond; ; pause *= 2 { // a new key takes a moment to be known everywhere
		location, public, err := b.Attach(ctx, at.uri(kmsScheme))
		if err == nil {
			return location, public, nil
		}
		if e := fault.From(err, fault.Signing, "backend-failed"); e.Code != "missing-key" || pause > time.Second {
			return "", nil, e.WithHint("%s; the key was made, so then run: keyturn keys attach %s", e.Hint, text.ShellWord(at.uri(kmsScheme)))
		}
		time.Sleep(pause)
	}
}

// onlyIfThrottled is for a call that may have worked although its answer was lost.
func onlyIfThrottled(o *retry.StandardOptions) {
	o.Retryables = []retry.IsErrorRetryable{retry.IsErrorRetryableFunc(func(err error) sdk.Ternary { return sdk.BoolTernary(isThrottled(err)) })}
}

// Attach reads a key's public half.
func (b *KMS) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	at, err := parseKey(kmsScheme, uri)
	if err != nil {
		return "", nil, err
	}
	found, err := call(ctx, &b.clients, "kms:GetPublicKey", at, func(ctx context.Context, c *kms.Client) (*kms.GetPublicKeyOutput, error) {
		return c.GetPublicKey(ctx, &kms.GetPublicKeyInput{KeyId: &at.id})
	})
	if err != nil {
		return "", nil, err
	}
	public, err := key.ParseSPKI(found.PublicKey)
	if err != nil || sdk.ToString(found.KeyId) == "" {
		return "", nil, fault.New(fault.Signing, "unsupported-algorithm", "%s is not an Ed25519 or ML-DSA key (its spec is %.30q)", at.id, found.KeySpec).
			WithHint("make one with: keyturn keys new --backend aws-kms:")
	}
	at.id = *found.KeyId
	return at.uri(kmsScheme), public, nil
}

// Open makes no call, so the right to sign is enough. A [keystore.Store] checks
// each signature against e.Public.
func (b *KMS) Open(_ context.Context, e keystore.Entry) (key.Signer, error) {
	at, err := parseKey(kmsScheme, e.Location)
	if err != nil {
		return nil, err
	}
	return &kmsSigner{b, at, e.Public}, nil
}

// Custody is conforming, and never in memory.
func (*KMS) Custody(string) keystore.Custody { return keystore.Custody{Conforming: true} }

// Place returns the key's region.
func (*KMS) Place(location string) string {
	at, _ := parse(kmsScheme, location) // without a region, the configured one serves
	return target{region: at.region}.uri(kmsScheme)
}

type kmsSigner struct {
	backend *KMS
	at      target
	public  *key.PublicKey
}

func (s *kmsSigner) Public() *key.PublicKey { return s.public }

func (s *kmsSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	in := &kms.SignInput{KeyId: &s.at.id, Message: message, MessageType: types.MessageTypeRaw, SigningAlgorithm: types.SigningAlgorithmSpecMlDsaShake256}
	fits := len(message) > 0 && len(message) <= maxMessage
	switch ed := s.public.Algorithm() == key.Ed25519; {
	case ed && !fits:
		return nil, fault.New(fault.Signing, "too-large", "KMS signs 1 to %d bytes with Ed25519, and this message has %d", maxMessage, len(message)).
			WithHint("use an ML-DSA key, or another backend")
	case ed:
		in.SigningAlgorithm = types.SigningAlgorithmSpecEd25519Sha512
	case !fits: // FIPS 204's mu, with an empty context
		in.Message = sha3.SumSHAKE256(slices.Concat(sha3.SumSHAKE256(s.public.Bytes(), 64), []byte{0, 0}, message), 64)
		in.MessageType = types.MessageTypeExternalMu
	}
	signed, err := call(ctx, &s.backend.clients, "kms:Sign", s.at, func(ctx context.Context, c *kms.Client) (*kms.SignOutput, error) { return c.Sign(ctx, in) })
	if err != nil {
		return nil, err
	}
	return signed.Signature, nil
}
