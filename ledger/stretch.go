package ledger

import "fmt"

// A State says what an intact entry's validity rests on, under a key history.
type State string

// The states of a [Stretch].
const (
	Sealed  State = "sealed"  // the history's quorum vouches for it, whatever becomes of its key
	Signed  State = "signed"  // it rests on its key, and could be cut off unnoticed
	Suspect State = "suspect" // no seal covers it, and its key's signature proves nothing
)

// A Stretch is a run of entries that have one key and one [State].
type Stretch struct {
	State   State  `json:"state"`
	From    int64  `json:"from"` // its first sequence
	To      int64  `json:"to"`   // its last
	Entries int64  `json:"entries"`
	KeyID   string `json:"key"`
	Reason  string `json:"reason,omitzero"` // why it is suspect

	reign int
	start location
}

// Describe says it in one line, such as "sealed: sequences 1 to 9, by audit".
func (s Stretch) Describe() string {
	state := string(s.State)
	if s.State == Signed {
		state = "only signed"
	}
	line := fmt.Sprintf("%s: sequences %d to %d, by %s", state, s.From, s.To, s.KeyID)
	if s.Reason != "" {
		line += " (" + s.Reason + ")"
	}
	return line
}
