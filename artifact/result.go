package artifact

import (
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A Status is the verdict on an artifact. The zero value means [Invalid].
type Status string

// The verdicts.
const (
	Invalid  Status = "invalid"
	Unsigned Status = "unsigned"
	Valid    Status = "valid"
)

// A Result is what [Verify] found.
type Result struct {
	Status     Status         `json:"status"`
	Kind       Kind           `json:"kind,omitzero"` // empty if the artifact could not be read
	ID         string         `json:"id,omitzero"`   // computed from the content
	Signatures []Outcome      `json:"signatures"`    // in the artifact's order
	Errors     []*fault.Error `json:"errors"`        // why it is Invalid; each is a fault.Verification
	Warnings   []*fault.Error `json:"warnings"`      // failed optional signatures, and what went unchecked
	Files      []File         `json:"-"`             // a pack's list, unless the manifest is Invalid
}

// An Outcome is the verdict on one signature.
type Outcome struct {
	KeyID    string       `json:"key_id"`
	Required bool         `json:"required"`
	Status   trust.Status `json:"status"` // it passes only if this is trust.OK
	Detail   string       `json:"detail,omitzero"`

	Created  time.Time     `json:"created,omitzero"` // the signer's word, which is not even signed
	Unsigned UnsignedNotes `json:"unsigned,omitzero"`

	// Intact reports that the key with this Fingerprint signed this very content,
	// even if the signature fails for its time, its scope or a revocation.
	Intact bool `json:"intact"`

	// These describe the trust store's key of that id, if it has one.
	Fingerprint key.Fingerprint `json:"fingerprint,omitzero"`
	Algorithm   key.Algorithm   `json:"algorithm,omitzero"`
	Name        string          `json:"name,omitzero"`
	Purposes    []string        `json:"purposes,omitempty"`

	// These are the payload's, and are set only if it is Intact.
	Tenant      string    `json:"tenant,omitzero"`
	Environment string    `json:"environment,omitzero"`
	PolicySet   string    `json:"policy_set,omitzero"`
	ValidFrom   time.Time `json:"valid_from,omitzero"`
	ValidUntil  time.Time `json:"valid_until,omitzero"`
}

// UnsignedNotes are what a signature says for people. No signature covers them, so anyone
// may have written them, and they decide nothing.
type UnsignedNotes struct {
	Issuer string `json:"issuer,omitzero"`
	Notes  string `json:"notes,omitzero"`
}

// The reasons for which only an artifact's signature can fail. The others are
// those of package trust.
const (
	UnsupportedAlgorithm trust.Status = "unsupported-algorithm" // of the signature, hash or canonical form
	UnsupportedFormat    trust.Status = "unsupported-format"    // Kristal's other shape, which has no payload
	PayloadMismatch      trust.Status = "payload-mismatch"      // payload_hash is not that of the payload
	ContentMismatch      trust.Status = "content-mismatch"      // it signs other content, or another kind
	WrongTenant          trust.Status = "wrong-tenant"
	WrongEnvironment     trust.Status = "wrong-environment"
	WrongPolicySet       trust.Status = "wrong-policy-set"
	WrongPurpose         trust.Status = "wrong-purpose" // its key is trusted only for something other than artifacts
)
