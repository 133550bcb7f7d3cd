package identity

import (
	"fmt"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A Reason is how a DNS record says why a key was revoked. [ReasonFor] and
// [Reason.TrustReason] convert from and to [trust.Reason], which all formats share.
//
// Every reason ends a walk alike, so a key that is merely replaced should not be
// revoked, not even as [Routine].
type Reason uint8

// The reasons, with their values on the wire.
const (
	Compromise Reason = 1
	Routine    Reason = 2
	LostKey    Reason = 3
	Other      Reason = 4
)

var reasonNames = [...]string{Compromise: "compromise", Routine: "routine", LostKey: "lost_key", Other: "other"}

// ParseReason reads "compromise", "routine", "lost_key" or "other". Anything else
// is a fault.Usage with the code "bad-reason". For what a person typed, use
// [trust.ParseAnyReason] and [ReasonFor].
func ParseReason(s string) (Reason, error) {
	for r := Compromise; r <= Other; r++ {
		if s == r.String() {
			return r, nil
		}
	}
	return 0, badReason(s)
}

func badReason(s string) error {
	return fault.New(fault.Usage, "bad-reason", "%q is not a reason", s).
		WithHint("use compromise, routine, lost_key or other")
}

// ReasonFor returns the reason that a DNS record holds for r. Every reason that a
// catalog stores as retired is [Routine]. One that says nothing of the key is [Other].
func ReasonFor(r trust.Reason) Reason {
	switch r {
	case trust.Compromised:
		return Compromise
	case trust.Lost:
		return LostKey
	case trust.Retired, trust.Rotated, trust.Deprecated, trust.ByPolicy:
		return Routine
	}
	return Other
}

// TrustReason returns r in the words that all formats share.
func (r Reason) TrustReason() trust.Reason {
	switch r {
	case Compromise:
		return trust.Compromised
	case LostKey:
		return trust.Lost
	case Routine:
		return trust.Retired
	}
	return trust.Unexplained
}

// String returns what [ParseReason] reads.
func (r Reason) String() string {
	if !r.known() {
		return fmt.Sprintf("reason %d", uint8(r))
	}
	return reasonNames[r]
}

func (r Reason) known() bool {
	return Compromise <= r && r <= Other
}
