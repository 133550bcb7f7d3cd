package ledger

import (
	"fmt"
	"time"
)

// The ways in which a reign begins and ends.
const (
	reignGenesis   = "genesis"
	reignPlanned   = "planned"
	reignEmergency = "emergency"
	reignUnknown   = "unknown"
)

// A Reign is the stretch of a chain that one key signed.
type Reign struct {
	Key     Key   `json:"key"`     // with a nil Public if it was announced by id alone
	Pinned  bool  `json:"pinned"`  // otherwise it is trusted on the word of the key before it
	From    int64 `json:"from"`    // its first sequence; 0 if it has signed nothing
	To      int64 `json:"to"`      // its last sequence
	Entries int64 `json:"entries"` // how many it signed

	// Began is "genesis", "planned" or "emergency". It is "unknown" if nothing that
	// was verified explains the change, as in a failed chain or before a range.
	Began string `json:"began"`
	Ended string `json:"ended,omitempty"` // how the next began; "" for the active key
	Open  bool   `json:"open"`            // announced, and not completed

	// What the rotation that began it says of itself.
	Reason     string `json:"reason,omitempty"`
	IncidentID string `json:"incident_id,omitempty"`

	// The earliest and latest of its entries' clocks, which a thief can set at will.
	// One past the year 9999, which RFC 3339 cannot spell, is given as that year's end.
	Earliest time.Time `json:"earliest,omitzero"`
	Latest   time.Time `json:"latest,omitzero"`
}

// Describe says in one line whose reign it is, how it began and what it covers,
// such as "audit-2 (planned) signed 3 to 9".
func (r Reign) Describe() string {
	name := r.keyName()
	began := r.Began
	if r.IncidentID != "" {
		began += ", incident " + r.IncidentID
	}
	if r.From == 0 {
		return fmt.Sprintf("%s (%s) has signed nothing yet", name, began)
	}
	return fmt.Sprintf("%s (%s) signed %d to %d", name, began, r.From, r.To)
}

func (r *Reign) keyName() string {
	if r.Key.ID != "" {
		return r.Key.ID
	}
	return r.Key.Public.ID()
}

// add counts an entry that the reign's key signed.
func (r *Reign) add(e *Entry) {
	at := spellable(e.Time())
	isFirst := r.Entries == 0
	if isFirst || at.Before(r.Earliest) {
		r.Earliest = at
	}
	if isFirst || at.After(r.Latest) {
		r.Latest = at
	}
	if isFirst || e.Sequence < r.From {
		r.From = e.Sequence
	}
	r.To = max(r.To, e.Sequence)
	r.Entries++
}
