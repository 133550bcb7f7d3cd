package trust

import (
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
)

// A Proposal is all that one record is to do.
type Proposal struct {
	Policy      *Policy      // the keys and rules after it
	Expires     time.Time    // of the history; zero for never
	ServiceKeys []ServiceKey // the entries that are new or changed
	Seals       []Subject
	Withdrawals []Withdrawal
}

// Propose is [History.ProposeChange] for a record that changes only the policy and the expiry.
func (h *History) Propose(next *Policy, expires, now time.Time) (*Record, error) {
	return h.ProposeChange(Proposal{Policy: next, Expires: expires}, now)
}

// ProposeChange returns the unsigned record that does what is proposed. It refuses a change
// that no history may hold, or that could never be approved. The time is recorded and
// decides nothing.
func (h *History) ProposeChange(p Proposal, now time.Time) (*Record, error) {
	if err := checkNoKeyRemoved(&h.policy, p.Policy); err != nil {
		return nil, err
	}
	head := h.Head()
	body := recordBody{
		Version:     head.Version + 1,
		Previous:    head.Digest,
		Time:        now.UTC().Truncate(time.Second),
		ExpiresAt:   p.Expires.UTC(),
		Catalog:     p.Policy.name,
		Algorithms:  p.Policy.algorithms,
		Rules:       p.Policy.rules,
		Keys:        changedEntries(&h.policy, p.Policy),
		Seals:       sealEntries(p.Seals),
		Withdrawals: withdrawalEntries(p.Withdrawals),
	}
	for _, k := range p.ServiceKeys {
		if err := k.validate(); err != nil {
			return nil, err
		}
		k.Key = withTimesInUTC(k.Key)
		k.NotBefore = k.NotBefore.UTC()
		body.ServiceKeys = append(body.ServiceKeys, recordServiceKey{ServiceKey: k, PublicKey: k.Public.Bytes()})
	}
	body.Format = body.neededFormat()
	if err := checkProposedLists(&body); err != nil {
		return nil, err
	}
	r, err := newRecord(body)
	if err != nil {
		return nil, err
	}
	if _, err := h.Review(r); err != nil {
		return nil, err
	}
	return r, nil
}

// checkProposedLists finds what reading the record would refuse, and says it to the proposer.
func checkProposedLists(body *recordBody) error {
	if len(body.Seals) > maxRecordSeals || len(body.Withdrawals) > maxRecordItems {
		return fault.New(fault.Usage, "too-large", "one record holds at most %d seals and %d withdrawals",
			maxRecordSeals, maxRecordItems).WithHint("do it in parts, by naming some of the files each time")
	}
	if err := body.checkSealsAndWithdrawals(); err != nil {
		return fault.New(fault.Usage, "bad-subject", "%w", err)
	}
	return nil
}

func checkNoKeyRemoved(before, after *Policy) error {
	for _, old := range before.keys {
		k := after.lookup(old.ID)
		if k == nil || (k.Public == nil && old.Public != nil) {
			return fault.New(fault.Verification, string(KeyRemoved),
				"key %s or its public key is gone, and keys are never removed", old.ID).
				WithHint("restore its entry, then run: keyturn keys revoke %s --reason retired", old.Argument())
		}
	}
	return nil
}

// changedEntries returns the entries that are new or different in after. Each has its
// public key only if before lacks that.
func changedEntries(before, after *Policy) []recordKey {
	var entries []recordKey
	for _, k := range after.keys {
		old := before.lookup(k.ID)
		if old != nil && sameEntry(old, &k) {
			continue
		}
		entry := recordKey{Key: k}
		if k.Public != nil && (old == nil || old.Public == nil) {
			entry.PublicKey = k.Public.Bytes()
		}
		entries = append(entries, entry)
	}
	return entries
}

// newRecord writes a body out and reads it back, so that a proposal passes the same
// checks as a record from a file.
func newRecord(body recordBody) (*Record, error) {
	type unsignedLine struct {
		Record recordBody `json:"record"`
	}
	line, err := json.Marshal(unsignedLine{Record: body})
	if err != nil {
		return nil, malformedRecord("%v", err)
	}
	return parseRecord(line)
}
