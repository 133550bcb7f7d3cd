package ledger

import (
	"context"
	"errors"
	"slices"

	"github.com/keyturn/keyturn/key"
)

// A tailState says what the next key has to do with the end of a chain.
type tailState int

const (
	tailOther      tailState = iota // another key has the chain
	tailUndeclared                  // the next key signed the last entry, and no emergency in that run
	tailDeclared                    // it signed the last entry, and an emergency in that run
)

// A chainSurvey learns who has held a chain, for an emergency rotation from old to next.
// It cannot verify the chain, which a thief may have spoilt.
//
// A run is a stretch of entries with one label. To be fast, the survey checks signatures
// only on rotation events, on the first entry of each run, and on the chain's last entry.
type chainSurvey struct {
	old      *key.PublicKey
	next     *writerKey
	thorough bool // try old on every entry

	seen   scanPosition
	last   *Entry
	labels freeLabels // that next could be given
	active string     // the label that would sign after the last entry not by next
	tail   tailState

	oldFound   bool // old has signed, or has been announced
	nextSigned bool // next has signed an entry
	nextReused bool // a bridge has announced next, or another pair has used a half of it

	// nextMayReturn says that next has declared an emergency, and that since then it has
	// planned no rotation and no other key has declared one. So the entries that follow
	// are a thief's, and next may take the chain back.
	nextMayReturn bool
}

// surveyChain reads the chain, and fails unless old has been one of its keys. It reads
// it again, thoroughly, if the quick look does not find old.
func surveyChain(ctx context.Context, src Source, old *key.PublicKey, next *writerKey) (*chainSurvey, error) {
	for _, thorough := range []bool{false, true} {
		s := &chainSurvey{old: old, next: next, thorough: thorough, labels: newFreeLabels(next, nil)}
		if err := s.scan(ctx, src); err != nil {
			return nil, err
		}
		if s.seen.count == 0 {
			return nil, emptyChainError()
		}
		if s.oldFound {
			return s, nil
		}
	}
	return nil, wrongKeyError("%s has never been a key of this chain", old.ID()).
		WithHint("check the ledger, and name the key that was compromised")
}

// endsAt reports whether tip is the last entry that the survey has read.
func (s *chainSurvey) endsAt(tip *Entry) bool {
	return s.last != nil && tip.Signature == s.last.Signature && tip.Sequence == s.last.Sequence
}

// catchUp returns a survey of the chain as it is now. That is s with the new entries, or a
// fresh survey if the chain has lost entries that s has seen.
func (s *chainSurvey) catchUp(ctx context.Context, src Source) (*chainSurvey, error) {
	err := s.scan(ctx, src)
	if errors.Is(err, errRewound) {
		return surveyChain(ctx, src, s.old, s.next)
	}
	return s, err
}

// scan takes in the entries that the survey has not yet seen.
func (s *chainSurvey) scan(ctx context.Context, src Source) error {
	err := s.seen.rescan(ctx, src, func(record Record, isNew bool) error {
		if isNew {
			s.noteRecord(record)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if s.last != nil {
		s.note(s.last, true)
	}
	return nil
}

func (s *chainSurvey) noteRecord(record Record) {
	e, err := ParseEntry(record.JSON)
	if err != nil {
		return // damage must not stop an emergency
	}
	beginsRun := s.last == nil || e.SignerKeyID != s.last.SignerKeyID
	s.note(e, beginsRun)
}

// note takes in an entry. Doing so twice changes nothing. Unless its signature is
// checked, the entry is taken to be by the same key as the one before it.
func (s *chainSurvey) note(e *Entry, checkSignature bool) {
	s.last = e
	change := rotationOf(e)
	if change.NewKeyID != "" {
		checkSignature = true
	}
	if !s.oldFound && (checkSignature || s.thorough) {
		announcesOld := e.EventType == typePlanned && announcesBytesOf(change, s.old)
		s.oldFound = announcesOld || e.SignedBy(s.old)
	}
	byNext := s.tail != tailOther
	if checkSignature {
		byNext = e.SignedBy(s.next.public)
		if !byNext && !s.nextReused {
			s.nextReused = s.usesHalfOfNext(e)
		}
	}
	if byNext {
		s.nextSigned = true
	}
	if byNext && e.EventType != typePlanned {
		s.noteHeldByNext(e)
		return
	}
	if byNext || e.EventType == typeEmergency {
		s.nextMayReturn = false
	}
	s.noteHeldByOther(e, change)
}

// noteHeldByNext takes an entry after which the next key has the chain.
func (s *chainSurvey) noteHeldByNext(e *Entry) {
	if e.EventType == typeEmergency {
		s.tail = tailDeclared
		s.nextMayReturn = true
	} else if s.tail == tailOther {
		s.tail = tailUndeclared
	}
}

// noteHeldByOther takes an entry by another key, or a bridge by any.
func (s *chainSurvey) noteHeldByOther(e *Entry, change rotationPayload) {
	s.tail = tailOther
	s.active = e.SignerKeyID
	if e.EventType == typePlanned && change.NewKeyID != "" {
		s.active = change.NewKeyID
		if s.next.announcedBy(change) || change.NewEd25519Pub == s.next.edHex {
			s.nextReused = true
		}
	}
	s.labels.remove(e.SignerKeyID, s.active)
}

// usesHalfOfNext reports whether e, which is not by next, is by a pair with a half of it.
func (s *chainSurvey) usesHalfOfNext(e *Entry) bool {
	if s.next.ml == nil {
		return false
	}
	if e.MLDSA65Pub != nil && *e.MLDSA65Pub == s.next.mlHex {
		return true
	}
	digest, err := e.Digest()
	if err != nil {
		return false
	}
	signature, ok := decodeEd25519Signature(e.Signature)
	return ok && s.next.ed.Public().Verify(digest[:], signature[:])
}

// emergencyLabels returns the two labels of the emergency entry, or why there can be none.
func (s *chainSurvey) emergencyLabels() (rotationPayload, error) {
	nextHasTail := s.tail != tailOther
	if s.nextSigned && !nextHasTail && !s.nextMayReturn {
		return rotationPayload{}, nextRetiredError(s.next)
	}
	sharesOutgoingLabel := nextHasTail && s.active == s.last.SignerKeyID
	if s.nextReused || sharesOutgoingLabel {
		return rotationPayload{}, nextReusedError(s.next)
	}
	if nextHasTail {
		return rotationPayload{OldKeyID: s.active, NewKeyID: s.last.SignerKeyID}, nil
	}
	return rotationPayload{OldKeyID: s.active, NewKeyID: s.labels.best()}, nil
}

// announcesBytesOf reports whether a bridge's payload holds the Ed25519 key of pub.
func announcesBytesOf(bridge rotationPayload, pub *key.PublicKey) bool {
	ed, _ := pub.Halves()
	raw, ok := decodeLowerHex(nil, bridge.NewEd25519Pub)
	return ok && slices.Equal(raw, ed.Bytes())
}
