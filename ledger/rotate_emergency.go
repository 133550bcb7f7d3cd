package ledger

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// EmergencyOptions are the settings of [Emergency].
type EmergencyOptions struct {
	IncidentID string // required
	Reason     string // "key compromise" by default
	Actor      string // "ops/emergency-rotation" by default

	// Warn is as in [WriterOptions]. [Writer.Emergency] uses the writer's own.
	Warn func(*fault.Error)

	// Trust, if set, is a store under which the next key must pass [CheckSigner].
	Trust *trust.Store
}

// Emergency hands a chain to next without the consent of its current key, by one
// entry that next signs. Verifiers must pin next, since nothing announces it.
//
// The chain need not verify, but old must have signed an entry or have been
// announced ("wrong-key"). The entry names as outgoing whichever key the chain has
// last, which is a thief's if one wrote a bridge. Next is refused as it is by
// [Writer.Rotate]. Run again, Emergency writes nothing and returns no receipts.
func Emergency(ctx context.Context, store Store, old *key.PublicKey, next key.Signer, opts EmergencyOptions) ([]Receipt, error) {
	w, err := NewWriter(store, next, WriterOptions{Warn: opts.Warn})
	if err != nil {
		return nil, err
	}
	return w.emergency(ctx, old, w.current(), opts)
}

// Emergency is [Emergency] for the writer's own key, which it does not ask to
// sign. The writer goes on with next, and appends may run meanwhile.
func (w *Writer) Emergency(ctx context.Context, next key.Signer, opts EmergencyOptions) ([]Receipt, error) {
	to, release, err := w.beginChange(ctx, next)
	if err != nil {
		return nil, err
	}
	defer release()
	return w.emergency(ctx, w.before(to).public, to, opts)
}

func (w *Writer) emergency(ctx context.Context, old *key.PublicKey, to *writerKey, opts EmergencyOptions) ([]Receipt, error) {
	switch {
	case strings.TrimSpace(opts.IncidentID) == "":
		return nil, fault.New(fault.Usage, "missing-incident", "an emergency rotation needs an incident id").
			WithHint("give the id under which the incident is tracked")
	case entryScheme(old) == "":
		return nil, writerWrongKey("the old key is not one that can sign a ledger")
	case to.sharesHalf(old):
		return nil, rotateReused(to)
	}
	if err := rotateSameScheme(old, to); err != nil {
		return nil, err
	}
	if err := CheckSigner(opts.Trust, to.public); err != nil {
		return nil, err
	}
	s, err := rotateSurveyOf(ctx, w.store, old, to)
	if err != nil {
		return nil, err
	}
	return w.changeKey(ctx, to, func(ctx context.Context, out *rotateOutput) error {
		if out.tip.entry == nil {
			return rotateEmpty()
		}
		// Catching up under the lock leaves a busy thief no way to stay ahead.
		if s.last == nil || out.tip.entry.Signature != s.last.Signature || out.tip.entry.Sequence != s.last.Sequence {
			if err := s.scan(ctx, w.store); err != nil {
				return err
			}
		}
		change, err := s.change()
		if err != nil || s.declared {
			return err
		}
		change.Reason, change.IncidentID, change.EffectiveAt = cmp.Or(opts.Reason, "key compromise"), opts.IncidentID, clockText(time.Now())
		change.Provenance = to.provenance
		return out.add(ctx, to, change.NewKeyID, typeEmergency, cmp.Or(opts.Actor, "ops/emergency-rotation"), change)
	})
}

// A rotateSurvey learns who has held a chain without trusting it. A run is a
// stretch of entries with one label; as a rule, only its ends are checked.
type rotateSurvey struct {
	old      *key.PublicKey
	next     *writerKey
	thorough bool // try old on every entry

	seen   int64
	last   *Entry
	labels rotateLabels
	active string // the label that would sign after the last entry not by next

	hasOld    bool
	announced bool // a bridge has named next
	reused    bool // an entry not by next has, or announces, a half of it
	signed    bool // next has signed
	running   bool // next signed the last entry
	declared  bool // and has signed an emergency in that run
	returning bool // next has signed an emergency, and no rotation has followed
}

func rotateSurveyOf(ctx context.Context, src Source, old *key.PublicKey, next *writerKey) (*rotateSurvey, error) {
	for _, thorough := range []bool{false, true} {
		s := &rotateSurvey{old: old, next: next, thorough: thorough, labels: newRotateLabels(next, nil)}
		switch err := s.scan(ctx, src); {
		case err != nil:
			return nil, err
		case s.seen == 0:
			return nil, rotateEmpty()
		case s.hasOld:
			return s, nil
		}
	}
	return nil, writerWrongKey("%s has never been a key of this chain", old.ID()).
		WithHint("check the ledger, and name the key that was compromised")
}

func (s *rotateSurvey) scan(ctx context.Context, src Source) error {
	err := rotateScan(ctx, src, &s.seen, func(r Record, fresh bool) error {
		if fresh {
			if e, err := ParseEntry(r.JSON); err == nil {
				s.note(e, s.last == nil || e.SignerKeyID != s.last.SignerKeyID)
			}
		}
		return nil
	})
	if err == nil && s.last != nil {
		s.note(s.last, true)
	}
	return err
}

// note takes in an entry. Doing so twice changes nothing.
func (s *rotateSurvey) note(e *Entry, edge bool) {
	s.last = e
	change := rotationOf(e)
	edge = edge || change.NewKeyID != ""
	if !s.hasOld && (edge || s.thorough) {
		s.hasOld = e.SignedBy(s.old) || e.EventType == typePlanned && rotateNames(change, s.old)
	}
	if edge {
		s.running = e.SignedBy(s.next.public)
		s.reused = s.reused || !s.running && s.hasHalf(e)
	}
	if s.running && e.EventType != typePlanned {
		s.signed = true
		s.declared = s.declared || e.EventType == typeEmergency
		s.returning = s.returning || s.declared
		return
	}
	s.signed = s.signed || s.running
	if s.running || e.EventType == typeEmergency {
		s.returning = false
	}
	s.running, s.declared, s.active = false, false, e.SignerKeyID
	if e.EventType == typePlanned && change.NewKeyID != "" {
		s.active = change.NewKeyID
		s.announced = s.announced || s.next.announcedBy(change) || change.NewEd25519Pub == s.next.edHex
	}
	s.labels.take(e.SignerKeyID, s.active)
}

// hasHalf reports whether e, which is not by next, is by a pair with a half of it.
func (s *rotateSurvey) hasHalf(e *Entry) bool {
	if s.next.ml == nil {
		return false
	}
	digest, err := e.Digest()
	sig, ok := decodeEd25519Signature(e.Signature)
	if err == nil && ok && s.next.ed.Public().Verify(digest[:], sig[:]) {
		return true
	}
	return e.MLDSA65Pub != nil && *e.MLDSA65Pub == s.next.mlHex
}

// change returns the two labels of the emergency entry, or why there can be none.
func (s *rotateSurvey) change() (rotationPayload, error) {
	switch {
	case s.declared:
		return rotationPayload{}, nil
	case s.signed && !s.running && !s.returning:
		return rotationPayload{}, rotateRetired(s.next)
	case s.announced || s.reused || s.running && s.active == s.last.SignerKeyID:
		return rotationPayload{}, rotateReused(s.next)
	case s.running:
		return rotationPayload{OldKeyID: s.active, NewKeyID: s.last.SignerKeyID}, nil
	}
	return rotationPayload{OldKeyID: s.active, NewKeyID: s.labels.free()}, nil
}

// rotateNames reports whether a bridge's payload announces pub by its bytes.
func rotateNames(bridge rotationPayload, pub *key.PublicKey) bool {
	ed, _ := pub.Halves()
	raw, ok := decodeLowerHex(nil, bridge.NewEd25519Pub)
	return ok && slices.Equal(raw, ed.Bytes())
}
