package trust

import (
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
)

// Propose returns the unsigned record that takes the history to the next policy
// and expiry (zero for none). It refuses a change that no history may hold, or
// that could never be approved. The time is recorded and decides nothing.
func (h *History) Propose(next *Policy, expires, now time.Time) (*Record, error) {
	if err := checkNoKeyRemoved(&h.policy, next); err != nil {
		return nil, err
	}
	head := h.Head()
	r, err := newRecord(recordBody{
		Format:     recordFormat,
		Version:    head.Version + 1,
		Previous:   head.Digest,
		Time:       now.UTC().Truncate(time.Second),
		ExpiresAt:  expires.UTC(),
		Catalog:    next.name,
		Algorithms: next.algorithms,
		Rules:      next.rules,
		Keys:       changedEntries(&h.policy, next),
	})
	if err != nil {
		return nil, err
	}
	if _, err := h.Review(r); err != nil {
		return nil, err
	}
	return r, nil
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
