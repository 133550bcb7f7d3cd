package trust

import (
	"bytes"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
)

// A Checkpoint names one record of a history.
type Checkpoint struct {
	Version int    `json:"version"` // counts from 1
	Digest  Digest `json:"digest"`
}

// A History is a verified list of records. The zero History has none, trusts
// nobody, and is where a first record starts from.
type History struct {
	policy  Policy
	digests []Digest
	expires time.Time
	term    time.Duration

	admissions []Admission
}

// ParseHistory reads and verifies a history, one record a line. That shows only
// that it is consistent: anyone can start one. [History.CheckPin] shows whose
// it is.
func ParseHistory(data []byte) (*History, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return nil, fault.From(err, fault.Verification, "history-malformed").WithKind(fault.Verification)
	}
	h := new(History)
	if err := h.read(data); err != nil {
		next := h.Head().Version + 1
		if err.Code == "history-gap" && hasVersion(data, next) {
			err = broken("history-reordered", "a later record stands where record %d belongs", next).At("", err.Line)
		}
		return nil, err
	}
	if len(h.digests) == 0 {
		return nil, broken("history-empty", "the key history has no records")
	}
	return h, nil
}

func (h *History) read(data []byte) *fault.Error {
	keys := &seenKeys{public: map[key.Fingerprint]*key.PublicKey{}, revoked: map[key.Fingerprint]bool{}}
	var batch []historyLine
	number, size := 0, 0
	for line := range bytes.Lines(data) {
		number++
		if len(bytes.TrimSpace(line)) > 0 {
			batch = append(batch, historyLine{number: number, data: line})
			size += len(line)
		}
		if len(batch) == historyBatch || size > historyBatchSize {
			if err := h.extendBy(batch, keys); err != nil {
				return err
			}
			clear(batch)
			batch = batch[:0]
			size = 0
		}
	}
	return h.extendBy(batch, keys)
}

// hasVersion tells a record that is out of place from one that is missing.
func hasVersion(data []byte, version int) bool {
	for line := range bytes.Lines(data) {
		if len(bytes.TrimSpace(line)) > 0 && skim(line).Version == version {
			return true
		}
	}
	return false
}

const (
	// historyBatch is how many records are parsed and checked at once, on all cores.
	// A batch also ends once it has historyBatchSize bytes.
	historyBatch     = 128
	historyBatchSize = 4 << 20

	// maxExpanded is how many keys of a history may stay in their expanded form.
	maxExpanded = 512
)

// verifyOnce checks a signature without leaving the key expanded, which would
// make it twenty times as large.
func verifyOnce(public *key.PublicKey, message, signature []byte) bool {
	scratch, err := key.NewPublicKey(public.Algorithm(), public.Bytes())
	return err == nil && scratch.Verify(message, signature)
}

// seenKeys are the public keys in the lines that have been read so far.
type seenKeys struct {
	public  map[key.Fingerprint]*key.PublicKey
	revoked map[key.Fingerprint]bool
}

type historyLine struct {
	number int
	data   []byte
	record *Record
	err    error
}

// extendBy accepts a batch of lines. Whether a signature is intact depends on
// no state, so that is settled first, in parallel, with every public key seen
// so far. Whether it counts is for apply to say.
func (h *History) extendBy(lines []historyLine, keys *seenKeys) *fault.Error {
	parallel.Each(len(lines), func(i int) { lines[i].record, lines[i].err = parseRecord(lines[i].data) })
	readable := lines
	if i := slices.IndexFunc(lines, func(l historyLine) bool { return l.err != nil }); i >= 0 {
		readable = lines[:i]
	}
	for _, l := range readable {
		for _, k := range l.record.body.Keys {
			if k.Public != nil && keys.public[k.Public.Fingerprint()] == nil {
				keys.public[k.Public.Fingerprint()] = k.Public
			}
		}
	}
	verify := (*key.PublicKey).Verify
	if len(keys.public)-len(keys.revoked) > maxExpanded {
		verify = verifyOnce
	}
	parallel.Each(len(readable), func(i int) {
		r := readable[i].record
		for j := range r.wire.Signatures {
			s := &r.wire.Signatures[j]
			if !verify(keys.public[s.Fingerprint], r.message(), s.Value) {
				return
			}
			s.checkedBy = keys.public[s.Fingerprint]
		}
	})
	for _, l := range lines {
		if l.err == nil {
			l.err = h.follows(l.record)
		}
		if l.err == nil {
			l.err = h.accept(l.record)
		}
		if l.err != nil {
			return fault.From(l.err, fault.Verification, "history-malformed").WithKind(fault.Verification).At("", l.number)
		}
		h.shrinkRevoked(l.record, keys)
	}
	return nil
}

// shrinkRevoked lets go of the expanded form of each key that r revokes. It is
// twenty times the key's size, and most keys of a long history are revoked.
func (h *History) shrinkRevoked(r *Record, keys *seenKeys) {
	for _, entry := range r.body.Keys {
		k := h.policy.lookup(entry.ID)
		if !k.Revoked || k.Public == nil {
			continue
		}
		if small, err := key.NewPublicKey(k.Algorithm, k.Public.Bytes()); err == nil {
			k.Public = small
			keys.public[small.Fingerprint()] = small
			keys.revoked[small.Fingerprint()] = true
		}
	}
}

// follows checks that r comes next.
func (h *History) follows(r *Record) error {
	head := h.Head()
	next, got := head.Version+1, r.body.Version
	switch {
	case got == next && r.body.Previous == head.Digest:
		return nil
	case got == next:
		return broken("history-link-broken", "record %d does not follow the record before it", got)
	case got >= 1 && got < next && r.digest != h.digests[got-1]:
		return broken("history-forked", "there are two different records with version %d", got)
	case got < next:
		return broken("history-reordered", "record %d stands where record %d belongs", got, next)
	}
	return broken("history-gap", "record %d is missing: the next one is record %d", next, got)
}

// accept adds r, which follows, if it has every signature that it needs. After
// an error h is half changed and must be dropped.
func (h *History) accept(r *Record) error {
	rulesBefore := h.policy.rules
	admissions := h.policy.admissionsBy(r)
	t, err := h.policy.apply(r)
	if err != nil {
		return err
	}
	if err := t.refusal(r, rulesBefore); err != nil {
		return err
	}
	h.digests = append(h.digests, r.digest)
	h.admissions = append(h.admissions, admissions...)
	if !r.body.ExpiresAt.Equal(h.expires) {
		h.expires, h.term = r.body.ExpiresAt, r.body.ExpiresAt.Sub(r.body.Time)
	}
	return nil
}

// Extend returns the history with one more record, or why the record cannot be
// added. It leaves h as it is.
func (h *History) Extend(r *Record) (*History, error) {
	if err := h.follows(r); err != nil {
		return nil, err
	}
	next := &History{
		policy:     *h.policy.Clone(),
		digests:    slices.Clone(h.digests),
		expires:    h.expires,
		term:       h.term,
		admissions: slices.Clip(h.admissions),
	}
	if err := next.accept(r); err != nil {
		return nil, err
	}
	return next, nil
}

// Pin returns the digest of the first record. It never changes.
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
	return Checkpoint{len(h.digests), h.digests[len(h.digests)-1]}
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

// CheckPin checks that the history starts at the pin and includes seen, the
// newest record that the verifier has met before (zero if none).
func (h *History) CheckPin(pin Digest, seen Checkpoint) error {
	switch {
	case !h.Contains(Checkpoint{1, pin}):
		return fault.New(fault.Verification, "pin-mismatch", "the key history starts at %s, not at the pin %s", h.Pin(), pin).
			WithHint("it is another catalog's history, or a forgery; compare your pin with the one that the maintainers published")
	case seen == Checkpoint{} || h.Contains(seen):
		return nil
	case seen.Version > len(h.digests):
		return fault.New(fault.Verification, "history-rollback", "the key history ends at record %d, but record %d was seen before", len(h.digests), seen.Version).
			WithHint("fetch the current history: an older one may trust keys that have been revoked since")
	}
	return fault.New(fault.Verification, "history-forked", "record %d of the key history differs from the one seen before (%s)", seen.Version, seen.Digest).
		WithHint("two histories were signed from one pin, so a key may be stolen; ask the maintainers which is theirs")
}

// CheckFresh checks that the history has not expired at the given time.
func (h *History) CheckFresh(at time.Time) error {
	if expired(h.expires, at) {
		return fault.New(fault.Verification, "history-expired", "the key history expired at %s", stamp(h.expires)).
			WithHint("fetch the current history; a maintainer extends it with: keyturn keys renew")
	}
	return nil
}

func broken(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, code, format, args...).
		WithHint("restore the file from version control, or fetch it again")
}
