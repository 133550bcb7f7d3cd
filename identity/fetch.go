package identity

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// FetchOptions are the settings of [Fetch].
type FetchOptions struct {
	Now         time.Time // required
	Fingerprint string    // if set, only the identity with this [Record.Fingerprint] will do
	Memory      *Memory   // of walks for this subject, or nil; its hops and revocations count
}

// A Candidate is a well-signed identity of the user whose key is not revoked.
type Candidate struct {
	Record
	Superseded bool // a rotation leaves its key
}

// A FetchResult is the answer of [Fetch].
type FetchResult struct {
	Identity   *Candidate  // the one chosen; nil if there is an error
	Candidates []Candidate // newest first
	Revoked    []Record    // identities whose key is revoked
	// Skipped and Foreign count as in [Result].
	Skipped, Foreign int
	// Warnings have the code "superseded", or are those of [Result].
	Warnings []*fault.Error
}

// Fetch chooses a user's identity among identityTXTs, the values at
// [Subject.IdentityNames]. rotationTXTs are as for [Walk]. It uses no pin, so it trusts
// whoever can write to the zone.
//
// Records with the same keys count once, as the newest. Revoked keys are dropped.
// It chooses the only one left, or else the only one that is not superseded. Failing
// that, the result lists what was found and the error is a fault.Verification with
// the code "no-identity", "revoked", "ambiguous-identity" or "fingerprint-mismatch".
func Fetch(subject Subject, identityTXTs, rotationTXTs []string, opts FetchOptions) (FetchResult, error) {
	err := errors.Join(subject.check(), checkTime("the clock", opts.Now), opts.Memory.checkSubject(subject))
	if err != nil {
		return FetchResult{}, err
	}
	if subject.typ != User {
		return FetchResult{}, fault.New(fault.Usage, "bad-subject",
			"%s is a %s subject, and only a user has an identity record", subject, subject.typ)
	}
	w := newWalker(gather(subject, rotationTXTs, opts.Now), subject, opts.Memory)
	var result FetchResult
	for _, record := range w.verifiedIdentities(subject.user, identityTXTs) {
		k := rawOf(record.Key)
		if _, revoked := w.revocationOf(k); revoked {
			result.Revoked = append(result.Revoked, record)
			continue
		}
		hops, _ := w.hopsFrom(k, 1)
		result.Candidates = append(result.Candidates, Candidate{Record: record, Superseded: len(hops) > 0})
	}

	// If none can be chosen, the result still says what was found.
	result.Identity, err = result.choose(subject, opts.Fingerprint)
	if result.Identity != nil {
		w.warnOfChosen(*result.Identity)
	}
	result.Warnings = w.result.Warnings
	result.Skipped = w.skipped()
	result.Foreign = len(w.foreign)
	return result, err
}

// warnOfChosen gives the warnings of a walk that is pinned at the chosen key.
func (w *walker) warnOfChosen(chosen Candidate) {
	k := rawOf(chosen.Key)
	if chosen.Superseded {
		w.warn("superseded", "resolve the subject with this key as the pin to find its successor",
			"the identity's key %x has been rotated away", k)
	} else {
		w.succeed(k)
	}
	w.warnOfEarlierKeys(k)
}

// verifiedIdentities returns the user's newest well-signed record for each pair of keys,
// newest first.
func (e *evidence) verifiedIdentities(user string, txts []string) []Record {
	var own []rawRecord
	for _, txt := range txts {
		r, err := readRecord(txt)
		switch {
		case err != nil:
			e.junk[txt] = true
		case r.Username != user:
			e.foreign[r.signed] = true
		default:
			own = append(own, r)
		}
	}
	slices.SortFunc(own, func(a, b rawRecord) int { return cmp.Or(b.Time.Compare(a.Time), a.compare(b.signed)) })

	var records []Record
	found := map[[2]rawKey]bool{}
	for _, r := range own {
		pair := [2]rawKey{r.X25519, r.key}
		if found[pair] || !e.accept(r.signed, r.key) {
			continue
		}
		found[pair] = true
		r.Key = e.key(r.key)
		records = append(records, r.Record)
	}
	return records
}

func (r FetchResult) choose(subject Subject, fingerprint string) (*Candidate, error) {
	if len(r.Candidates) == 0 && len(r.Revoked) > 0 {
		return nil, fault.New(fault.Verification, "revoked", "every identity of %s has a revoked key", subject).
			WithHint("ask the owner to publish an identity with a new key")
	}
	if len(r.Candidates) == 0 {
		return nil, fault.New(fault.Verification, "no-identity", "no identity record of %s was found", subject).
			WithHint("check the spelling: the part before the @ is case-sensitive")
	}
	left := slices.Clone(r.Candidates)
	if fingerprint != "" {
		left = slices.DeleteFunc(left, func(c Candidate) bool { return !strings.EqualFold(c.Fingerprint(), fingerprint) })
		if len(left) == 0 {
			return nil, fault.New(fault.Verification, "fingerprint-mismatch",
				"no unrevoked identity of %s has the fingerprint %q", subject, fingerprint).
				WithHint("confirm the fingerprint with its owner")
		}
	} else if len(left) > 1 {
		left = slices.DeleteFunc(left, func(c Candidate) bool { return c.Superseded })
	}
	if len(left) != 1 {
		return nil, fault.New(fault.Verification, "ambiguous-identity",
			"%s has %d identities, and nothing shows which is current", subject, len(r.Candidates)).
			WithHint("ask the owner for their fingerprint by another channel, and accept that one")
	}
	return &left[0], nil
}
