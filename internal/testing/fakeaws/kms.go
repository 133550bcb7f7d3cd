package fakeaws

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/pem"
	"path"
	"strings"

	"filippo.io/mldsa"
	"filippo.io/mldsa/mldsacrypto"

	"github.com/keyturn/keyturn/key"
)

// The limits that AWS documents for Sign.
const (
	maxRawMessage = 4096
	muSize        = 64
)

var mldsaSpecs = map[string]mldsa.Parameters{
	"ML_DSA_44": mldsa.MLDSA44(),
	"ML_DSA_65": mldsa.MLDSA65(),
	"ML_DSA_87": mldsa.MLDSA87(),
}

// staleKeyCodes are what AWS documents for a key that is not yet known everywhere.
var staleKeyCodes = []string{"NotFoundException", "KMSInvalidStateException"}

type kmsKey struct {
	arn    string
	spec   string
	signer crypto.Signer
	spki   []byte

	staleForReading staleReads
	staleForSigning staleReads
}

// Alias points alias/NAME at a key.
func (s *Server) Alias(name, arn string) {
	region := strings.Split(arn, ":")[3]
	k, _ := s.keys.Load(region + arn)
	s.keys.Store(region+"alias/"+name, k)
}

func (s *Server) findKey(region, id string) (*kmsKey, bool) {
	found, _ := s.keys.Load(region + id)
	k, ok := found.(*kmsKey)
	return k, ok
}

func (s *Server) createKey(region string, in input) (out object, code string) {
	signer, public := generate(in.KeySpec)
	if signer == nil || in.KeyUsage != "SIGN_VERIFY" {
		return nil, "ValidationException"
	}
	block, _ := pem.Decode(must(public.MarshalPEM()))
	k := &kmsKey{
		arn:    "arn:aws:kms:" + region + ":" + account + ":key/" + strings.ToLower(rand.Text()),
		spec:   in.KeySpec,
		signer: signer,
		spki:   block.Bytes,
	}
	k.staleForReading.Store(s.lag.Load())
	k.staleForSigning.Store(s.lag.Load())
	s.keys.Store(region+k.arn, k)
	return object{"KeyMetadata": object{"Arn": k.arn, "KeyId": path.Base(k.arn), "KeySpec": k.spec}}, ""
}

// generate makes a key of a KMS key spec. It returns nil for a spec that it does not know.
func generate(spec string) (crypto.Signer, *key.PublicKey) {
	if spec == "ECC_NIST_EDWARDS25519" {
		public, private, _ := ed25519.GenerateKey(nil)
		return private, must(key.NewPublicKey(key.Ed25519, public))
	}
	parameters, ok := mldsaSpecs[spec]
	if !ok {
		return nil, nil
	}
	private := must(mldsa.GenerateKey(parameters))
	return private, must(key.NewPublicKey(key.Algorithm(parameters.String()), private.PublicKey().Bytes()))
}

func (s *Server) getPublicKey(region string, in input) (out object, code string) {
	k, ok := s.findKey(region, in.KeyID)
	if !ok {
		return nil, "NotFoundException"
	}
	if code := k.staleForReading.refusal(staleKeyCodes...); code != "" {
		return nil, code
	}
	return object{"KeyId": k.arn, "KeySpec": k.spec, "KeyUsage": "SIGN_VERIFY", "PublicKey": k.spki}, ""
}

func (s *Server) sign(region string, in input) (out object, code string) {
	k, ok := s.findKey(region, in.KeyID)
	if !ok {
		return nil, "NotFoundException"
	}
	if code := k.staleForSigning.refusal(staleKeyCodes...); code != "" {
		return nil, code
	}
	_, isEd25519 := k.signer.(ed25519.PrivateKey)
	algorithm := "ML_DSA_SHAKE_256"
	if isEd25519 {
		algorithm = "ED25519_SHA_512"
	}
	if in.SigningAlgorithm != algorithm {
		return nil, "InvalidKeyUsageException"
	}
	var hash crypto.Hash
	switch {
	case in.MessageType == "EXTERNAL_MU" && !isEd25519 && len(in.Message) == muSize:
		hash = mldsacrypto.MLDSAMu
	case in.MessageType != "RAW" || len(in.Message) == 0 || len(in.Message) > maxRawMessage:
		return nil, "ValidationException"
	}
	signature := must(k.signer.Sign(nil, in.Message, hash))
	return object{"KeyId": k.arn, "SigningAlgorithm": algorithm, "Signature": signature}, ""
}
