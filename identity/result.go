package identity

import (
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// An Outcome is how a walk ended. The zero value is none of them, and a failure.
type Outcome string

// The outcomes. Only the first two give a key.
const (
	Current       Outcome = "current"        // no rotation leaves the pin
	Rotated       Outcome = "rotated"        // the pin leads to another key
	Revoked       Outcome = "revoked"        // the pin, or a key on the way, is revoked
	Fork          Outcome = "fork"           // a key was rotated to two different keys
	SeqRegression Outcome = "seq_regression" // a hop's Seq is not above that of the hop before
	Cycle         Outcome = "cycle"          // a hop leads back to an earlier key
	TooManyHops   Outcome = "too_many_hops"  // the chain goes on past MaxHops
)

// A Hop is one rotation that a walk followed.
type Hop struct {
	Rotation
	// Remembered is set if only the [Memory] holds the hop: its record is withheld or expired.
	Remembered bool
}

// A Result is the answer of [Walk].
type Result struct {
	Outcome Outcome
	Key     *key.PublicKey // the key to trust; nil unless the outcome is Current or Rotated
	// Path holds the hops taken. After a failure it ends at the key where the walk
	// stopped, which is not to be trusted.
	Path []Hop
	// Reason and Hint tell a person why there is no key, and what to do.
	Reason, Hint string
	// Skipped counts distinct values that are malformed, outside their time, or found
	// to be badly signed. Foreign counts those about other subjects.
	Skipped, Foreign int
	// Warnings have the codes "expired-hop", "hop-missing", "earlier-key-revoked",
	// "earlier-key-forked", "other-subject" and "dated-ahead".
	Warnings []*fault.Error
	// Memory is what was remembered plus what this walk learnt. Store it whatever the
	// outcome, if Learned says that it differs.
	Memory  *Memory
	Learned bool
}

// Err returns nil if the walk gave a key. Otherwise it is a fault.Verification whose
// code is the outcome, with hyphens for underscores.
func (r Result) Err() error {
	switch {
	case r.Key != nil && (r.Outcome == Current || r.Outcome == Rotated):
		return nil
	case r.Outcome == "":
		return fault.New(fault.Verification, "no-outcome", "no walk was made")
	}
	code := strings.ReplaceAll(string(r.Outcome), "_", "-")
	return fault.New(fault.Verification, code, "%s", r.Reason).WithHint("%s", r.Hint)
}
