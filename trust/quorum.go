package trust

import (
	"strings"
	"time"
)

// A Status is the stable reason code for one signature.
type Status string

// Only a signature whose status is OK counts.
const (
	OK               Status = "ok"
	BadSignature     Status = "bad-signature"     // it does not match what is signed
	Malformed        Status = "malformed"         // it cannot be read
	UnknownKey       Status = "unknown-key"       // its key is not registered
	KeyMismatch      Status = "key-mismatch"      // it names another fingerprint or algorithm than its key has
	NoPublicKey      Status = "no-public-key"     // its key's entry has only a fingerprint
	AlgorithmRefused Status = "algorithm-refused" // its key's algorithm is not accepted
	Revoked          Status = "revoked"
	Expired          Status = "expired"
)

// A Signature is a claim that a registered key signed a message.
type Signature struct {
	KeyID       string
	Algorithm   string // compared without case
	Fingerprint string // hex, compared without case
	Message     []byte
	Value       []byte // nil if the signature could not be read
}

// An Outcome is what became of one signature.
type Outcome struct {
	KeyID  string `json:"key"`
	Role   Role   `json:"role,omitzero"`
	Holder string `json:"holder,omitzero"` // see [Key.Holder]
	Status Status `json:"status"`

	// Intact reports that the key really signed this message, whether or not it
	// still counts.
	Intact bool `json:"intact"`
}

// A Verdict is the result of checking signatures against a rule. The zero
// Verdict is a failure.
type Verdict struct {
	Met      bool
	Missing  []Need    // what the rule still needs
	Outcomes []Outcome // one for each signature, in order
}

// Check verifies signatures and counts them against a rule. The time decides only which
// keys have expired; a revoked key never counts.
func (p *Policy) Check(rule Rule, signatures []Signature, at time.Time) Verdict {
	v := Verdict{Outcomes: make([]Outcome, len(signatures))}
	counted := make([]*Key, 0, len(signatures))
	for i, s := range signatures {
		k := p.lookup(s.KeyID)
		v.Outcomes[i] = p.checkSignature(k, s, at)
		if v.Outcomes[i].Status == OK {
			counted = append(counted, k)
		}
	}
	v.Missing = rule.missing(counted)
	// A rule without needs is the zero Rule, which is never met.
	v.Met = len(rule.needs) > 0 && len(v.Missing) == 0
	return v
}

// checkSignature returns the outcome of s. k is the key that s names, or nil if p has none.
func (p *Policy) checkSignature(k *Key, s Signature, at time.Time) Outcome {
	if k == nil {
		return Outcome{KeyID: s.KeyID, Status: UnknownKey}
	}
	outcome := Outcome{KeyID: s.KeyID, Role: k.Role, Holder: k.Holder, Status: p.Standing(*k, at)}
	switch {
	case k.Public == nil:
		// Nothing can be verified, and the key's standing is never OK.
	case s.Value == nil:
		outcome.Status = Malformed
	case !strings.EqualFold(s.Algorithm, string(k.Algorithm)) || !strings.EqualFold(s.Fingerprint, k.Fingerprint):
		outcome.Status = KeyMismatch
	case !k.Public.Verify(s.Message, s.Value):
		outcome.Status = BadSignature
	default:
		outcome.Intact = true
	}
	return outcome
}
