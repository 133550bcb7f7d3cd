package trust

import (
	"iter"
	"maps"
	"slices"
	"strings"
)

// A Seal says that the quorum of one record vouched for a subject. The subject is then
// valid with an intact signature by any key that the history holds, whatever has since
// become of that key or of the rules.
type Seal struct {
	Subject
	Version int `json:"record"`
}

// A Withdrawal makes a subject invalid for good. It beats every signature and seal,
// earlier or later.
type Withdrawal struct {
	Subject
	Reason  string `json:"reason"`
	Version int    `json:"record"` // ignored in a [Proposal]
}

// A verdictRecord is what a history keeps of a record in the second format.
type verdictRecord struct {
	version     int
	approvers   []string // as [Admission.Approvers]
	seals       []string // the entries, in order
	withdrawals []Withdrawal
}

// verdicts are all the seals and withdrawals of a history.
type verdicts struct {
	records   []verdictRecord
	withdrawn map[string]Withdrawal // the first for each [Subject.identity]
	count     int
}

func (v verdicts) clone() verdicts {
	return verdicts{records: slices.Clip(v.records), withdrawn: maps.Clone(v.withdrawn), count: v.count}
}

func (v *verdicts) checkRoomFor(r *Record) error {
	if v.count+len(r.body.Seals)+len(r.body.Withdrawals) > maxSeals {
		return malformedRecord("with it the history passes the limit of %d seals and withdrawals", maxSeals)
	}
	return nil
}

func (v *verdicts) add(r *Record, approvers []string) {
	if r.body.Format == recordFormatV1 {
		return
	}
	withdrawals := r.body.withdrawals()
	v.records = append(v.records, verdictRecord{
		version:     r.body.Version,
		approvers:   approvers,
		seals:       r.body.Seals,
		withdrawals: withdrawals,
	})
	v.count += len(r.body.Seals) + len(withdrawals)
	if v.withdrawn == nil {
		v.withdrawn = map[string]Withdrawal{}
	}
	for _, w := range withdrawals {
		if _, earlier := v.withdrawn[w.identity()]; !earlier {
			v.withdrawn[w.identity()] = w
		}
	}
}

// SealedIn returns the version of the first record that seals the subject, or 0. A seal
// alone is no verdict: see [History.Withdrawn] too, and check a signature.
func (h *History) SealedIn(s Subject) int {
	identity := s.identity()
	for _, record := range h.verdicts.records {
		i, found := slices.BinarySearch(record.seals, identity)
		if s.Kind == GitSubject { // its label follows its identity
			found = i < len(record.seals) && strings.HasPrefix(record.seals[i], identity)
		}
		if found {
			return record.version
		}
	}
	return 0
}

// Withdrawn returns the first withdrawal of the subject, if there is one.
func (h *History) Withdrawn(s Subject) (Withdrawal, bool) {
	w, ok := h.verdicts.withdrawn[s.identity()]
	return w, ok
}

// Seals yields every seal in the order of the records, those of withdrawn subjects too.
func (h *History) Seals() iter.Seq[Seal] {
	return func(yield func(Seal) bool) {
		for _, record := range h.verdicts.records {
			for _, entry := range record.seals {
				if !yield(Seal{Subject: subjectOf(entry), Version: record.version}) {
					return
				}
			}
		}
	}
}

// Withdrawals returns the first withdrawal of each subject, in the order of the records.
func (h *History) Withdrawals() []Withdrawal {
	var withdrawals []Withdrawal
	for _, record := range h.verdicts.records {
		for _, w := range record.withdrawals {
			if h.verdicts.withdrawn[w.identity()] == w {
				withdrawals = append(withdrawals, w)
			}
		}
	}
	return withdrawals
}

// HasV2Records reports whether any record seals, withdraws, or has a service key or a holder.
// A verifier that reads only the format keyturn-history-v1 refuses such a history.
func (h *History) HasV2Records() bool { return len(h.verdicts.records) > 0 }
