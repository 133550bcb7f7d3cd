package trust

import (
	"slices"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A Reliance is a seal or a withdrawal that rests on one key's word. If that key was
// stolen, the thief may have made it, and revoking the key does not undo it.
type Reliance struct {
	Subject
	Version int `json:"record"`

	// Withdrawal is set for a withdrawal, which nothing undoes. Otherwise this is a seal.
	Withdrawal bool   `json:"withdrawal"`
	Reason     string `json:"reason,omitzero"` // of a withdrawal

	// Through is empty if the key approved the record itself. Otherwise it is the id of an
	// approver whom the key had let in, directly or through others.
	Through string `json:"through,omitzero"`

	// Command is the keyturn command that withdraws a sealed subject, quoted for a shell.
	Command string `json:"command,omitzero"`
}

// RestingOn returns the seals and withdrawals that rest on the word of the key with that
// id, in the order of the records. It leaves out seals of subjects that are withdrawn.
func (h *History) RestingOn(keyID string) []Reliance {
	admittedIn := h.admittedThrough(keyID)
	var found []Reliance
	for _, record := range h.verdicts.records {
		through := ""
		if !slices.Contains(record.approvers, keyID) {
			through = firstAdmitted(record.approvers, admittedIn, record.version)
			if through == "" {
				continue
			}
		}
		for _, entry := range record.seals {
			s := subjectOf(entry)
			if _, withdrawn := h.Withdrawn(s); !withdrawn {
				found = append(found, Reliance{
					Subject: s,
					Version: record.version,
					Through: through,
					Command: withdrawCommand(s),
				})
			}
		}
		for _, w := range record.withdrawals {
			found = append(found, Reliance{
				Subject:    w.Subject,
				Version:    record.version,
				Withdrawal: true,
				Reason:     w.Reason,
				Through:    through,
			})
		}
	}
	return found
}

// admittedThrough returns the keys that a key helped to let in, directly or through
// others, each with the version of the first record that did.
func (h *History) admittedThrough(keyID string) map[string]int {
	admittedIn := map[string]int{}
	for _, a := range h.admissions {
		_, known := admittedIn[a.KeyID]
		helped := slices.Contains(a.Approvers, keyID) || firstAdmitted(a.Approvers, admittedIn, a.Version) != ""
		if helped && !known {
			admittedIn[a.KeyID] = a.Version
		}
	}
	return admittedIn
}

// firstAdmitted returns the first of the approvers who was let in before a record, or "".
func firstAdmitted(approvers []string, admittedIn map[string]int, version int) string {
	for _, id := range approvers {
		if since, admitted := admittedIn[id]; admitted && since < version {
			return id
		}
	}
	return ""
}

// withdrawCommand takes no other name of a file's bytes, since a thief can seal those of an
// honest release under a false name.
func withdrawCommand(s Subject) string {
	subject := "--digest sha256:" + s.SHA256
	if s.Kind == FileSubject {
		subject = "--name " + text.ShellWord(s.Name) + " " + subject + " --only"
	}
	return "keyturn withdraw " + subject + " --reason " + text.ShellWord("sealed with a leaked key")
}
