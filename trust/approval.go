package trust

import (
	"cmp"
	"maps"
	"slices"
)

// This file applies a record to a policy, and decides whether the record is approved.
// docs/history.md gives the same steps under "Verifying".

// An approval says who has signed a record, and which signatures it still lacks.
type approval struct {
	missingBefore []Need // from the key-history quorum of the state before the record
	missingAfter  []Need // from that of the state after it

	// These hold ids of keys.
	signed   []string
	added    []string // the keys in force whose public key the record brings
	unproven []string // those of added that have not signed
}

// apply changes p by the record and counts the record's signatures. Its cost
// does not depend on the number of keys in p. After an error p is half changed.
//
// The service keys that the record brings must sign it too, and count toward nothing.
func (p *Policy) apply(r *Record, newServiceKeys []ServiceKey) (approval, error) {
	var a approval
	if r.body.Version > 1 {
		a.missingBefore = p.missingApprovals(r)
	}
	if err := p.configure(r.body.Catalog, r.body.Rules, r.body.Algorithms); err != nil {
		return approval{}, malformedRecord("%v", err)
	}
	var err error
	a.added, err = p.applyEntries(r.body.Keys)
	if err != nil {
		return approval{}, err
	}
	for _, k := range newServiceKeys {
		a.added = append(a.added, k.ID)
	}
	a.signed, err = p.checkRecordSignatures(r, newServiceKeys)
	if err != nil {
		return approval{}, err
	}
	a.missingAfter = p.missingApprovals(r)
	hasSigned := setOfIDs(a.signed)
	a.unproven = slices.DeleteFunc(slices.Clone(a.added), func(id string) bool { return hasSigned[id] })
	return a, nil
}

func setOfIDs(ids []string) map[string]bool {
	set := make(map[string]bool, len(ids))
	for _, id := range ids {
		set[id] = true
	}
	return set
}

// applyEntries adds or updates a record's keys. It returns the ids of those that come
// with their public key and are not revoked.
func (p *Policy) applyEntries(entries []recordKey) (added []string, err error) {
	seen := map[string]bool{}
	for _, entry := range entries {
		if seen[entry.ID] {
			return nil, malformedRecord("it has two entries for key %q", entry.ID)
		}
		seen[entry.ID] = true
		if err := p.applyEntry(entry.Key); err != nil {
			return nil, err
		}
		if entry.Public != nil && !entry.Revoked {
			added = append(added, entry.ID)
		}
	}
	if len(p.keys) > maxKeys {
		return nil, malformedRecord("with it the history passes the limit of %d keys", maxKeys)
	}
	return added, nil
}

func (p *Policy) applyEntry(k Key) error {
	old := p.lookup(k.ID)
	if old == nil {
		// A revoked key must not come back under a new id.
		if same := p.lookupFingerprint(k.Fingerprint); same != nil && same.Revoked {
			return revocationUndoneError(same)
		}
		return p.Add(k)
	}
	if k.Public == nil {
		k.Public = old.Public // only the first record that has a public key carries it
	} else if old.Public != nil && old.Fingerprint == k.Fingerprint {
		return malformedRecord("it repeats the public key of %s", k.ID)
	}
	return p.Update(k)
}

// checkRecordSignatures checks that each signature of r is intact and by another of p's
// keys or of the new service keys, and returns the ids of those keys.
func (p *Policy) checkRecordSignatures(r *Record, newServiceKeys []ServiceKey) (signed []string, err error) {
	newcomers := map[string]*Key{}
	for i := range newServiceKeys {
		newcomers[newServiceKeys[i].Fingerprint] = &newServiceKeys[i].Key
	}
	seen := map[string]bool{}
	for _, signature := range r.wire.Signatures {
		fingerprint := signature.Fingerprint.String()
		k := cmp.Or(p.lookupFingerprint(fingerprint), newcomers[fingerprint])
		if k == nil || !r.isIntact(signature, k.Public) {
			return nil, brokenHistory("history-altered",
				"record %d is not what %s signed", r.body.Version, signature.Fingerprint.ID())
		}
		if seen[k.ID] {
			return nil, malformedRecord("it has two signatures by key %s", k.ID)
		}
		seen[k.ID] = true
		signed = append(signed, k.ID)
	}
	return signed, nil
}

// missingApprovals returns what p's key-history rule needs beside the keys that r's
// signatures name. It does not verify those: apply refuses the record unless every one
// is intact.
func (p *Policy) missingApprovals(r *Record) []Need {
	return p.rules.ForHistory().missing(p.signersInForce(r))
}

// signersInForce returns the keys that r's signatures name and that count in p.
func (p *Policy) signersInForce(r *Record) []*Key {
	var signers []*Key
	for _, signature := range r.wire.Signatures {
		k := p.lookupFingerprint(signature.Fingerprint.String())
		if k != nil && p.standingIgnoringExpiry(k) == OK {
			signers = append(signers, k)
		}
	}
	return signers
}

// checkComplete returns nil if the record has every signature that a history demands.
func (a approval) checkComplete(r *Record, rulesBefore Rules) error {
	version := r.body.Version
	if a.missingBefore != nil {
		return a.unapprovedError(r, rulesBefore)
	}
	if a.missingAfter != nil {
		return brokenHistory("history-quorum-unmet",
			"record %d needs %s from the keys trusted after it", version, Describe(a.missingAfter))
	}
	if len(a.unproven) > 0 {
		return brokenHistory("history-key-unproven",
			"record %d adds %s without that key's own signature", version, a.unproven[0])
	}
	return nil
}

// unapprovedError names the gravest thing that a record does without the quorum before it.
func (a approval) unapprovedError(r *Record, rulesBefore Rules) error {
	version := r.body.Version
	needs := Describe(a.missingBefore)
	if !maps.EqualFunc(rulesBefore, r.body.Rules, Rule.Equal) {
		return brokenHistory("history-rule-unapproved",
			"record %d changes the rules, and needs %s under the rules before it", version, needs)
	}
	if len(a.added) > 0 {
		return brokenHistory("history-key-unapproved",
			"record %d adds %s, and needs %s from the keys trusted before it", version, a.added[0], needs)
	}
	return brokenHistory("history-quorum-unmet", "record %d needs %s from the keys trusted before it", version, needs)
}
