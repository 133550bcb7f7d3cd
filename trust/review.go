package trust

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// A Review says what a record would change and whose signatures it lacks.
type Review struct {
	Checkpoint
	Changes  []Change `json:"changes"`
	Signed   []string `json:"signed"`   // the ids of the keys that have signed
	Waiting  []string `json:"waiting"`  // the ids of the keys whose signatures would help
	Lacks    string   `json:"lacks"`    // what is still needed, in words
	Complete bool     `json:"complete"` // [History.Extend] would accept the record

	// Holders gives, by id, the holder of each key in Signed and Waiting that has one.
	Holders map[string]string `json:"holders,omitempty"`

	// FirstV2 reports that this is the history's first record in the format
	// keyturn-history-v2. Once it is in, verifiers of the first format refuse the history.
	FirstV2 bool `json:"first_v2,omitzero"`

	// ServiceKeys, Seals and Withdrawals are among the Changes too.
	ServiceKeys []ServiceKey `json:"-"` // the entries that are new or changed
	Seals       []Subject    `json:"-"`
	Withdrawals []Withdrawal `json:"-"`

	// After is the state that the record leads to. Nothing in it is trusted yet.
	After *Policy `json:"-"`
}

// Review checks a record that is to follow the history's last one. Lacking
// signatures are no error; a signature that is not intact is.
func (h *History) Review(r *Record) (*Review, error) {
	next := h.clone()
	approval, err := next.apply(r)
	if err != nil {
		return nil, err
	}
	after := &next.policy
	if err := after.checkQuorumReachable(); err != nil {
		return nil, err
	}
	review := &Review{
		Checkpoint:  r.Checkpoint(),
		Changes:     next.keyChangesSince(h),
		Signed:      approval.signed,
		Waiting:     slices.Clone(approval.unproven),
		Lacks:       approval.describeMissing(),
		Complete:    approval.checkComplete(r, h.policy.rules) == nil,
		FirstV2:     r.body.Format == recordFormatV2 && !h.HasV2Records(),
		Seals:       r.body.sealedSubjects(),
		Withdrawals: r.body.withdrawals(),
		After:       after,
	}
	for _, entry := range r.body.ServiceKeys {
		review.ServiceKeys = append(review.ServiceKeys, entry.clone())
	}
	for _, s := range review.Seals {
		review.Changes = append(review.Changes, Change{Kind: Sealed, Subject: s.Name, Text: "seal " + s.String()})
	}
	for _, w := range review.Withdrawals {
		review.Changes = append(review.Changes, w.change())
	}
	// The state after comes first, since a key that stays can count on both sides.
	review.addWaiting(after, approval.missingAfter)
	review.addWaiting(&h.policy, approval.missingBefore)
	review.noteHolders(h, next)
	return review, nil
}

// ChangesSince says what has become of the keys, the rules and the expiry since an earlier
// state of the same history, and what has been withdrawn. It leaves out seals.
func (h *History) ChangesSince(earlier *History) []Change {
	changes := h.keyChangesSince(earlier)
	for _, w := range h.Withdrawals() {
		if w.Version > earlier.Head().Version {
			changes = append(changes, w.change())
		}
	}
	return changes
}

func (h *History) keyChangesSince(earlier *History) []Change {
	changes := append(Diff(&earlier.policy, &h.policy), h.services.changesSince(&earlier.services)...)
	if !h.expires.Equal(earlier.expires) {
		changes = append(changes, expiryChange(earlier.expires, h.expires))
	}
	return changes
}

func (w Withdrawal) change() Change {
	return Change{Kind: Withdrawn, Subject: w.Name, Text: "withdraw " + w.String() + ": " + w.Reason}
}

func expiryChange(before, after time.Time) Change {
	from := cmp.Or(timeOrEmpty(before), "never")
	to := cmp.Or(timeOrEmpty(after), "never")
	return Change{Kind: ExpiryChanged, Text: "the history expires: " + fromTo(from, to)}
}

// describeMissing says in words which signatures are still needed.
func (a approval) describeMissing() string {
	var bothSides Rule
	for _, need := range slices.Concat(a.missingBefore, a.missingAfter) {
		bothSides.raise(need.Role, need.Count)
	}
	var parts []string
	if len(bothSides.needs) > 0 {
		parts = append(parts, Describe(bothSides.needs))
	}
	for _, id := range a.unproven {
		parts = append(parts, "the signature of the new key "+id)
	}
	return strings.Join(parts, " and ")
}

// addWaiting lists the approvers in p who could supply what is missing.
func (r *Review) addWaiting(p *Policy, missing []Need) {
	listed := setOfIDs(slices.Concat(r.Signed, r.Waiting))
	stillNeeded := Rule{needs: missing}
	for _, k := range p.Approvers() {
		if stillNeeded.count(k.Role) > 0 && !listed[k.ID] {
			r.Waiting = append(r.Waiting, k.ID)
		}
	}
}

// checkQuorumReachable refuses a state whose own keys could not change it again.
func (p *Policy) checkQuorumReachable() error {
	var keys []*Key
	for _, k := range p.Approvers() {
		keys = append(keys, &k)
	}
	rule := p.rules.ForHistory()
	missing := rule.missing(keys)
	if len(missing) == 0 {
		return nil
	}
	return fault.New(fault.Signing, "quorum-unreachable",
		"the change would leave too few keys to meet the key-history rule (%s)", rule).
		WithHint("first add a key with keyturn keys new --role %s, or replace the key with keyturn keys rotate",
			missing[0].Role)
}
