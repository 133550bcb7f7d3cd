package artifact

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/key"
)

// signatureJSON is an entry of "signatures" as Sign writes it.
type signatureJSON struct {
	Kid         string      `json:"kid"`
	Alg         string      `json:"alg"`
	HashAlg     string      `json:"hash_alg"`
	Payload     payloadJSON `json:"payload"`
	PayloadHash string      `json:"payload_hash"`
	Sig         string      `json:"sig"`
	Created     time.Time   `json:"created"`
	Required    *bool       `json:"required,omitzero"`
	Issuer      string      `json:"issuer,omitzero"`
	Purpose     string      `json:"purpose,omitzero"`
	Notes       string      `json:"notes,omitzero"`
}

// payloadJSON is the part of an entry that is signed.
type payloadJSON struct {
	Kind        Kind      `json:"artifact_kind"`
	Version     string    `json:"artifact_version"`
	ContentID   string    `json:"content_id"`
	Labels      labelJSON `json:",embed"`
	HashAlg     string    `json:"hash_alg"`
	ContentHash string    `json:"content_hash"`
	Tenant      string    `json:"tenant_id,omitzero"`
	Environment string    `json:"environment,omitzero"`
	ValidFrom   time.Time `json:"valid_from,omitzero"`
	ValidUntil  time.Time `json:"valid_until,omitzero"`
	PolicySet   string    `json:"policy_set_id,omitzero"`
}

type labelJSON struct {
	Profile string `json:"canonicalization_profile"`
	Version string `json:"canonicalization_version"`
}

var ourLabels = labelJSON{Profile: profileLabel, Version: versionLabel}

func newPayload(kind Kind, id, digest string, opts SignOptions) payloadJSON {
	return payloadJSON{
		Kind:        kind,
		Version:     "v3",
		ContentID:   id,
		Labels:      ourLabels,
		HashAlg:     hashAlg,
		ContentHash: digest,
		Tenant:      opts.Tenant,
		Environment: opts.Environment,
		ValidFrom:   opts.ValidFrom.UTC(),
		ValidUntil:  opts.ValidUntil.UTC(),
		PolicySet:   opts.PolicySet,
	}
}

// signPayload returns the entry that signs a payload. It checks what the signer returns.
func signPayload(
	ctx context.Context, signer key.Signer, payload payloadJSON, opts SignOptions,
) (*signatureJSON, error) {
	canonical, err := marshalCanonical(payload)
	if err != nil {
		return nil, badOption("the payload cannot be written as JSON: %w", err)
	}
	message := sha256.Sum256(canonical)
	public := signer.Public()
	sig, err := signer.Sign(ctx, slices.Clone(message[:]))
	if err != nil {
		return nil, fault.From(err, fault.Signing, "sign-failed")
	}
	if !public.Verify(message[:], sig) {
		return nil, fault.New(fault.Signing, "sign-failed",
			"the signature from %s does not verify under its public key", public.ID()).
			WithHint("check that the backend still holds the key that was attached")
	}
	entry := &signatureJSON{
		Kid:         opts.KeyID,
		Alg:         algName(public.Algorithm()),
		HashAlg:     hashAlg,
		Payload:     payload,
		PayloadHash: hashPrefix + hex.EncodeToString(message[:]),
		Sig:         base64.RawURLEncoding.EncodeToString(sig),
		Created:     opts.Now.UTC().Truncate(time.Second),
		Issuer:      opts.Issuer,
		Purpose:     opts.Purpose,
		Notes:       opts.Notes,
	}
	if opts.Optional {
		entry.Required = new(false)
	}
	return entry, nil
}

func marshalCanonical(value any) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return strictjson.Canonical(data)
}
