package trust

import (
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// A Checkpoint names one record of a history.
type Checkpoint struct {
	Version int    `json:"version"` // counts from 1
	Digest  Digest `json:"digest"`
}

// A History is a verified list of records. The zero History has none, trusts
// nobody, and is where a first record starts from.
type History struct {
	policy     Policy // the state after the last record
	services   services
	digests    []Digest // of each record, in order
	admissions []Admission
	verdicts   verdicts

	expires time.Time     // zero for never
	term    time.Duration // from the record that set expires until then
}

// Extend returns the history with one more record, or why the record cannot be
// added. It leaves h as it is.
func (h *History) Extend(r *Record) (*History, error) {
	next := h.clone()
	if err := next.add(r); err != nil {
		return nil, err
	}
	return next, nil
}

func (h *History) clone() *History {
	return &History{
		policy:     *h.policy.Clone(),
		services:   h.services.clone(),
		digests:    slices.Clone(h.digests),
		admissions: slices.Clip(h.admissions),
		verdicts:   h.verdicts.clone(),
		expires:    h.expires,
		term:       h.term,
	}
}

// add appends r if it comes next and has every signature that it needs. Every record
// enters a history here. After an error h is half changed and must be dropped.
func (h *History) add(r *Record) error {
	rulesBefore := h.policy.rules
	approval, err := h.apply(r)
	if err != nil {
		return err
	}
	return approval.checkComplete(r, rulesBefore)
}

// apply appends r if it comes next, and says which signatures it lacks. Unless it lacks
// none, h must not be trusted afterwards.
func (h *History) apply(r *Record) (approval, error) {
	if err := h.checkIsNext(r); err != nil {
		return approval{}, err
	}
	if err := h.verdicts.checkRoomFor(r); err != nil {
		return approval{}, err
	}
	approvers := h.policy.approversOf(r)
	h.admissions = append(h.admissions, h.policy.admissionsBy(r, approvers)...)
	newServiceKeys, err := h.services.apply(r, approvers)
	if err != nil {
		return approval{}, err
	}
	signatures, err := h.policy.apply(r, newServiceKeys)
	if err != nil {
		return approval{}, err
	}
	if err := h.services.checkApartFrom(&h.policy, r); err != nil {
		return approval{}, err
	}
	h.digests = append(h.digests, r.digest)
	h.verdicts.add(r, approvers)
	if !r.body.ExpiresAt.Equal(h.expires) {
		h.expires = r.body.ExpiresAt
		h.term = r.body.ExpiresAt.Sub(r.body.Time)
	}
	return signatures, nil
}

// checkIsNext checks that r has the next version and names the last record's digest.
func (h *History) checkIsNext(r *Record) error {
	head := h.Head()
	want := head.Version + 1
	got := r.body.Version
	switch {
	case got == want && r.body.Previous == head.Digest:
		return nil
	case got == want:
		return brokenHistory("history-link-broken", "record %d does not follow the record before it", got)
	case got > want:
		return brokenHistory("history-gap", "record %d is missing: the next one is record %d", want, got)
	case got >= 1 && r.digest != h.digests[got-1]:
		return brokenHistory("history-forked", "there are two different records with version %d", got)
	}
	return brokenHistory("history-reordered", "record %d stands where record %d belongs", got, want)
}

// Pin returns the digest of the first record, which names the history and never changes.
func (h *History) Pin() Digest {
	if len(h.digests) == 0 {
		return Digest{}
	}
	return h.digests[0]
}

// Head returns the last record's checkpoint, or the zero one if there is none.
func (h *History) Head() Checkpoint {
	if len(h.digests) == 0 {
		return Checkpoint{}
	}
	return Checkpoint{Version: len(h.digests), Digest: h.digests[len(h.digests)-1]}
}

// Contains reports whether the history has that very record.
func (h *History) Contains(c Checkpoint) bool {
	return c.Version >= 1 && c.Version <= len(h.digests) && h.digests[c.Version-1] == c.Digest
}

// Policy returns a copy of the trusted state after the last record.
func (h *History) Policy() *Policy { return h.policy.Clone() }

// Expiry returns when the history expires and the length of time that it was
// last given, or zero values if it does not expire.
func (h *History) Expiry() (at time.Time, term time.Duration) {
	if h.expires.IsZero() {
		return time.Time{}, 0
	}
	return h.expires, h.term
}

// CheckPin checks that the history has the pinned record, and includes seen, the newest
// record that the verifier has met before (zero if none).
//
// The pin may be the digest of any record. A recent one also refuses every earlier state,
// and every fork made with earlier keys, for a verifier that remembers nothing.
func (h *History) CheckPin(pin Digest, seen Checkpoint) error {
	if !slices.Contains(h.digests, pin) {
		return fault.New(fault.Verification, "pin-mismatch",
			"the key history starts at %s, and none of its records is the pin %s", h.Pin(), pin).
			WithHint("it is another catalog's history, a forgery, or older than your pin; " +
				"compare your pin with the one that the maintainers published")
	}
	if seen == (Checkpoint{}) || h.Contains(seen) {
		return nil
	}
	if seen.Version > len(h.digests) {
		return fault.New(fault.Verification, "history-rollback",
			"the key history ends at record %d, but record %d was seen before", len(h.digests), seen.Version).
			WithHint("fetch the current history: an older one may trust keys that have been revoked since")
	}
	return fault.New(fault.Verification, "history-forked",
		"record %d of the key history differs from the one seen before (%s)", seen.Version, seen.Digest).
		WithHint("two histories were signed from one pin, so a key may be stolen; ask the maintainers which is theirs")
}

// CheckFresh checks that the history has not expired at the given time.
func (h *History) CheckFresh(at time.Time) error {
	if expired(h.expires, at) {
		return fault.New(fault.Verification, "history-expired",
			"the key history expired at %s", timeOrEmpty(h.expires)).
			WithHint("fetch the current history; a maintainer extends it with: keyturn keys renew")
	}
	return nil
}

func brokenHistory(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, code, format, args...).
		WithHint("restore the file from version control, or fetch it again")
}
