package trust

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
)

// A tally says which signatures a record still lacks.
type tally struct {
	before, after []Need   // of the key-history quorum of the state before, and after
	unproven      []string // keys that the record adds and that have not signed it
	added         []string // keys that the record adds
	signed        []string
}

// apply changes p by the record and counts the record's signatures. Its cost
// does not depend on the number of keys in p. After an error p is half changed.
func (p *Policy) apply(r *Record) (tally, error) {
	var t tally
	if r.body.Version > 1 {
		t.before = p.historyShortfall(r)
	}
	if err := p.configure(r.body.Catalog, r.body.Rules, r.body.Algorithms); err != nil {
		return t, malformedRecord("%v", err)
	}
	entered, signed := map[string]bool{}, map[string]bool{}
	for _, entry := range r.body.Keys {
		if entered[entry.ID] {
			return t, malformedRecord("it has two entries for key %q", entry.ID)
		}
		entered[entry.ID] = true
		if err := p.put(entry.Key); err != nil {
			return t, err
		}
		if entry.Public != nil && !entry.Revoked {
			t.added = append(t.added, entry.ID)
		}
	}
	if len(p.keys) > maxKeys {
		return t, malformedRecord("with it the history passes the limit of %d keys", maxKeys)
	}
	for _, s := range r.wire.Signatures {
		k := p.lookupFingerprint(s.Fingerprint.String())
		if k == nil || !k.Public.Equal(s.checkedBy) && !verifyOnce(k.Public, r.message(), s.Value) {
			return t, broken("history-altered", "record %d is not what %s signed", r.body.Version, s.Fingerprint.ID())
		}
		if signed[k.ID] {
			return t, malformedRecord("it has two signatures by key %s", k.ID)
		}
		signed[k.ID], t.signed = true, append(t.signed, k.ID)
	}
	t.after = p.historyShortfall(r)
	t.unproven = slices.DeleteFunc(slices.Clone(t.added), func(id string) bool { return signed[id] })
	return t, nil
}

// put adds or updates one entry of a record.
func (p *Policy) put(k Key) error {
	old := p.lookup(k.ID)
	switch twin := p.lookupFingerprint(k.Fingerprint); {
	case old == nil && twin != nil && twin.Revoked:
		return undone(twin)
	case old == nil:
		return p.Add(k)
	case k.Public == nil:
		k.Public = old.Public
	case old.Public != nil && old.Fingerprint == k.Fingerprint:
		return malformedRecord("it repeats the public key of %s", k.ID)
	}
	return p.Update(k)
}

// historyShortfall returns what p's key-history rule needs beside the keys
// named by r's signatures. It takes them at their word: apply refuses the
// record unless every one is intact.
func (p *Policy) historyShortfall(r *Record) []Need {
	return p.rules.ForHistory().missing(p.countingSigners(r))
}

// countingSigners returns the keys in force in p that r's signatures name.
func (p *Policy) countingSigners(r *Record) []*Key {
	var signers []*Key
	for _, s := range r.wire.Signatures {
		if k := p.lookupFingerprint(s.Fingerprint.String()); k != nil && p.timelessStanding(k) == OK {
			signers = append(signers, k)
		}
	}
	return signers
}

// refusal returns why a history cannot hold the record, or nil.
func (t tally) refusal(r *Record, rulesBefore Rules) error {
	v := r.body.Version
	switch {
	case t.before != nil && !maps.EqualFunc(rulesBefore, r.body.Rules, Rule.Equal):
		return broken("history-rule-unapproved", "record %d changes the rules, and needs %s under the rules before it", v, Describe(t.before))
	case t.before != nil && t.added != nil:
		return broken("history-key-unapproved", "record %d adds %s, and needs %s from the keys trusted before it", v, t.added[0], Describe(t.before))
	case t.before != nil:
		return broken("history-quorum-unmet", "record %d needs %s from the keys trusted before it", v, Describe(t.before))
	case t.after != nil:
		return broken("history-quorum-unmet", "record %d needs %s from the keys trusted after it", v, Describe(t.after))
	case len(t.unproven) > 0:
		return broken("history-key-unproven", "record %d adds %s without that key's own signature", v, t.unproven[0])
	}
	return nil
}

// Propose returns the unsigned record that takes the history to the next policy
// and expiry (zero for none). It refuses a change that no history may hold, or
// that could never be approved. The time is recorded and decides nothing.
func (h *History) Propose(next *Policy, expires, now time.Time) (*Record, error) {
	head := h.Head()
	body := recordBody{
		Format: recordFormat, Version: head.Version + 1, Previous: head.Digest,
		Time: now.UTC().Truncate(time.Second), ExpiresAt: expires.UTC(),
		Catalog: next.name, Algorithms: next.algorithms, Rules: next.rules,
	}
	for _, k := range h.policy.keys {
		if now := next.lookup(k.ID); now == nil || now.Public == nil && k.Public != nil {
			return nil, fault.New(fault.Verification, string(KeyRemoved), "key %s or its public key is gone, and keys are never removed", k.ID).
				WithHint("restore its entry, then run: keyturn keys revoke %s --reason retired", k.Argument())
		}
	}
	for _, k := range next.keys {
		old := h.policy.lookup(k.ID)
		if old != nil && sameKey(old, &k) {
			continue
		}
		entry := recordKey{Key: k}
		if k.Public != nil && (old == nil || old.Public == nil) {
			entry.PublicKey = k.Public.Bytes()
		}
		body.Keys = append(body.Keys, entry)
	}
	line, err := json.Marshal(struct {
		Record recordBody `json:"record"`
	}{body})
	if err != nil {
		return nil, malformedRecord("%v", err)
	}
	r, err := parseRecord(line)
	if err != nil {
		return nil, err
	}
	if _, err := h.Review(r); err != nil {
		return nil, err
	}
	return r, nil
}

// A Review says what a record would change and whose signatures it lacks.
type Review struct {
	Checkpoint
	Changes  []Change `json:"changes"`
	Signed   []string `json:"signed"`   // the ids of the keys that have signed
	Waiting  []string `json:"waiting"`  // the ids of the keys whose signatures would help
	Lacks    string   `json:"lacks"`    // what is still needed, in words
	Complete bool     `json:"complete"` // [History.Extend] would accept the record

	// After is the state that the record leads to. Nothing in it is trusted yet.
	After *Policy `json:"-"`
}

// Review checks a record that is to follow the history's last one. Lacking
// signatures are no error; a signature that is not intact is.
func (h *History) Review(r *Record) (*Review, error) {
	if err := h.follows(r); err != nil {
		return nil, err
	}
	after := h.policy.Clone()
	t, err := after.apply(r)
	if err != nil {
		return nil, err
	}
	if err := after.checkUnlocked(); err != nil {
		return nil, err
	}
	review := &Review{
		Checkpoint: r.Checkpoint(), Changes: Diff(&h.policy, after), After: after,
		Signed: t.signed, Waiting: slices.Clone(t.unproven), Complete: t.refusal(r, h.policy.rules) == nil,
	}
	if !r.body.ExpiresAt.Equal(h.expires) {
		change := fromTo(cmp.Or(stamp(h.expires), "never"), cmp.Or(stamp(r.body.ExpiresAt), "never"))
		review.Changes = append(review.Changes, Change{Kind: ExpiryChanged, Text: "the history expires: " + change})
	}
	review.await(after, t.after) // first, since a key that stays can count on both sides
	review.await(&h.policy, t.before)

	var lacks []string
	var short Rule
	for _, n := range slices.Concat(t.before, t.after) {
		short.raise(n.Role, n.Count)
	}
	if short.needs != nil {
		lacks = append(lacks, Describe(short.needs))
	}
	for _, id := range t.unproven {
		lacks = append(lacks, "the signature of the new key "+id)
	}
	review.Lacks = strings.Join(lacks, " and ")
	return review, nil
}

func (r *Review) await(p *Policy, missing []Need) {
	listed := map[string]bool{}
	for _, id := range slices.Concat(r.Signed, r.Waiting) {
		listed[id] = true
	}
	for _, k := range p.Approvers() {
		if (Rule{missing}).count(k.Role) > 0 && !listed[k.ID] {
			r.Waiting = append(r.Waiting, k.ID)
		}
	}
}

// checkUnlocked refuses a state whose own keys could not change it again.
func (p *Policy) checkUnlocked() error {
	var keys []*Key
	for _, k := range p.Approvers() {
		keys = append(keys, &k)
	}
	rule := p.rules.ForHistory()
	if short := rule.missing(keys); short != nil {
		return fault.New(fault.Signing, "quorum-unreachable", "the change would leave too few keys to meet the key-history rule (%s)", rule).
			WithHint("first add a key with keyturn keys new --role %s, or replace the key with keyturn keys rotate", short[0].Role)
	}
	return nil
}
