package trust

import "slices"

// An Admission says that a record gave a key its role. A record does that by adding
// the key, by bringing its public key, or by moving it from another role.
type Admission struct {
	Version int    // of the record
	KeyID   string // of the key that was let in

	// Approvers are the ids of the record's signers that counted towards the
	// key-history rule before it. The first record has none.
	Approvers []string
}

// Admissions returns who let each key in, in the order of the records.
func (h *History) Admissions() []Admission { return cloneAdmissions(h.admissions) }

func cloneAdmissions(original []Admission) []Admission {
	admissions := slices.Clone(original)
	for i := range admissions {
		admissions[i].Approvers = slices.Clone(admissions[i].Approvers)
	}
	return admissions
}

// approversOf returns the ids of r's signers that count toward p's key-history rule.
func (p *Policy) approversOf(r *Record) []string {
	rule := p.rules.ForHistory()
	var approvers []string
	for _, k := range p.signersInForce(r) {
		if rule.count(k.Role) > 0 {
			approvers = append(approvers, k.ID)
		}
	}
	return approvers
}

// admissionsBy returns the admissions that r makes when it is applied to p.
func (p *Policy) admissionsBy(r *Record, approvers []string) []Admission {
	var admissions []Admission
	for _, entry := range r.body.Keys {
		if p.isAdmission(entry.Key) {
			admissions = append(admissions, Admission{Version: r.body.Version, KeyID: entry.ID, Approvers: approvers})
		}
	}
	return admissions
}

// isAdmission reports whether a record's entry lets its key sign in a role that it could
// not sign in under p.
func (p *Policy) isAdmission(entry Key) bool {
	if entry.Revoked {
		return false
	}
	if entry.Public != nil {
		return true
	}
	old := p.lookup(entry.ID)
	return old != nil && old.Public != nil && old.Role != entry.Role
}
