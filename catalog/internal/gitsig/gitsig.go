// Package gitsig is the format of keyturn's signatures on git commits and tags. To git
// they pass for X.509 ones, so that it hands them to keyturn to check.
package gitsig

import (
	"context"
	"crypto/sha256"
	"encoding/pem"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const (
	signatureFormat = "keyturn-commit-v1"
	blockType       = "SIGNED MESSAGE"
)

type signature struct {
	Format      string          `json:"format"`
	Fingerprint key.Fingerprint `json:"fingerprint"`
	Value       []byte          `json:"value"`
}

func message(object []byte) []byte {
	sum := sha256.Sum256(object)
	return append([]byte(signatureFormat+"\x00"), sum[:]...)
}

// Sign returns the armoured signature of a commit or tag.
func Sign(ctx context.Context, signer key.Signer, object []byte) ([]byte, error) {
	value, err := signer.Sign(ctx, message(object))
	if err != nil {
		return nil, err
	}
	body, err := json.Marshal(signature{Format: signatureFormat, Fingerprint: signer.Public().Fingerprint(), Value: value})
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: blockType, Bytes: body}), nil
}

func parse(armoured []byte) (signature, error) {
	var s signature
	foreign := fault.New(fault.Verification, string(trust.Malformed), "the signature is not one of keyturn's")
	block, _ := pem.Decode(armoured)
	if block == nil || block.Type != blockType {
		return s, foreign
	}
	err := json.Unmarshal(block.Bytes, &s)
	if newer := format.Newer(s.Format, signatureFormat); newer != nil {
		return s, newer
	}
	if err != nil || s.Format != signatureFormat {
		return s, foreign
	}
	return s, nil
}

// Verify checks an armoured signature against a catalog's keys as they are now,
// and says whose it is and whether it counts.
func Verify(policy *trust.Policy, armoured, object []byte, now time.Time) (trust.Outcome, error) {
	s, err := parse(armoured)
	if err != nil {
		return trust.Outcome{}, err
	}
	k, ok := policy.Key(s.Fingerprint.String())
	if !ok {
		return trust.Outcome{KeyID: s.Fingerprint.ID(), Status: trust.UnknownKey}, nil
	}
	claim := trust.Signature{
		KeyID:       k.ID,
		Algorithm:   string(k.Algorithm),
		Fingerprint: s.Fingerprint.String(),
		Message:     message(object),
		Value:       s.Value,
	}
	return policy.Check(trust.Rule{}, []trust.Signature{claim}, now).Outcomes[0], nil
}
