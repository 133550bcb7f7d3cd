package aws

import (
	"context"
	"crypto/sha3"
	"slices"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// maxMessage is the most that KMS signs as it is.
const maxMessage = 4096

// A kmsSigner has KMS sign with one key.
type kmsSigner struct {
	backend *KMS
	at      target
	public  *key.PublicKey

	recorded  time.Time // when the keystore learnt of the key
	hasSigned atomic.Bool
}

func (s *kmsSigner) Public() *key.PublicKey { return s.public }

func (s *kmsSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	input, err := s.signInput(message)
	if err != nil {
		return nil, err
	}
	if s.hasSigned.Load() {
		return s.send(ctx, input)
	}
	// The server that signs may not yet know a key whose public half another has given out.
	var signature []byte
	err = retryWhileNew(ctx, s.recorded, func(ctx context.Context) (err error) {
		signature, err = s.send(ctx, input)
		return err
	})
	return signature, err
}

func (s *kmsSigner) send(ctx context.Context, input *kms.SignInput) ([]byte, error) {
	sign := func(ctx context.Context, c *kms.Client) (*kms.SignOutput, error) {
		return c.Sign(ctx, input)
	}
	signed, err := call(ctx, &s.backend.clients, "kms:Sign", s.at, sign)
	if err != nil {
		return nil, err
	}
	s.hasSigned.Store(true)
	return signed.Signature, nil
}

// signInput returns the request that signs a message. KMS takes neither an empty
// message nor a long one. ML-DSA has a way round that, and Ed25519 has none.
func (s *kmsSigner) signInput(message []byte) (*kms.SignInput, error) {
	input := &kms.SignInput{KeyId: &s.at.id, Message: message, MessageType: types.MessageTypeRaw}
	fits := len(message) > 0 && len(message) <= maxMessage
	if s.public.Algorithm() == key.Ed25519 {
		if !fits {
			return nil, fault.New(fault.Signing, "too-large",
				"KMS signs 1 to %d bytes with Ed25519, and this message has %d", maxMessage, len(message)).
				WithHint("use an ML-DSA key, or another backend")
		}
		input.SigningAlgorithm = types.SigningAlgorithmSpecEd25519Sha512
		return input, nil
	}
	input.SigningAlgorithm = types.SigningAlgorithmSpecMlDsaShake256
	if !fits {
		input.Message = externalMu(s.public, message)
		input.MessageType = types.MessageTypeExternalMu
	}
	return input, nil
}

// externalMu returns the digest that FIPS 204 calls mu. Signing it gives an
// ordinary signature of the message.
func externalMu(public *key.PublicKey, message []byte) []byte {
	const size = 64
	keyDigest := sha3.SumSHAKE256(public.Bytes(), size)
	pureWithEmptyContext := []byte{0, 0}
	return sha3.SumSHAKE256(slices.Concat(keyDigest, pureWithEmptyContext, message), size)
}
