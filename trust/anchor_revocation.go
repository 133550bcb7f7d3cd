package trust

import (
	"time"

	"github.com/keyturn/keyturn/fault"
)

// A Revocation fails every signature of a key, whatever time the signature
// claims. The zero value revokes nothing.
type Revocation struct {
	Reason        Reason    `json:"reason"`
	RevokedAt     time.Time `json:"revoked_at"`
	EffectiveFrom time.Time `json:"effective_from,omitzero"` // RevokedAt if zero
}

// sinceAlways is the EffectiveFrom of a revocation that no date is to put off. The zero time
// would stand for its RevokedAt.
var sinceAlways = time.Unix(0, 0).UTC()

// Start returns when r takes effect. That is the zero time for [Compromised] and
// [Unexplained], which no date can put off.
func (r Revocation) Start() time.Time {
	switch {
	case r.Reason == Compromised || r.Reason == Unexplained:
		return time.Time{}
	case r.EffectiveFrom.IsZero():
		return r.RevokedAt
	}
	return r.EffectiveFrom
}

// Stricter returns other if it starts before r, or alone reports a compromise.
// Otherwise it returns r.
func (r Revocation) Stricter(other Revocation) Revocation {
	switch {
	case other.Reason == "" || r.Reason == Compromised:
		return r
	case r.Reason == "" || other.Reason == Compromised || other.Start().Before(r.Start()):
		return other
	}
	return r
}

// Validate requires a date and one of the five reasons. The error code is
// "bad-revocation".
func (r Revocation) Validate() error {
	switch {
	case !r.Reason.fitsStore():
		return fault.New(fault.Usage, "bad-revocation",
			"the reason for a revocation is compromised, rotated, deprecated, policy or unknown, not %.80q", r.Reason)
	case r.RevokedAt.IsZero() || !storable(r.RevokedAt) || !storable(r.EffectiveFrom):
		return fault.New(fault.Usage, "bad-revocation",
			"a revocation needs revoked_at, and times within the years 1 to 9999")
	}
	return nil
}

// String returns the reason and the date, such as "compromised, 2026-11-02".
func (r Revocation) String() string {
	date := r.Start()
	if date.IsZero() || date.Equal(sinceAlways) {
		date = r.RevokedAt
	}
	return string(r.Reason) + ", " + date.UTC().Format(time.DateOnly)
}
