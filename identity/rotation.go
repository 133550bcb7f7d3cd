package identity

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A Rotation says that a subject has moved from one key to another.
type Rotation struct {
	Subject  Subject
	Old, New *key.PublicKey
	// Seq rises along a chain. A renewed hop keeps its Seq; for a new one see [NextSeq].
	Seq uint64
	// Time is the signer's claim, on which no decision rests. Times are kept to the
	// second, and one beyond the year 9999 is read as that year's end.
	Time, Expires time.Time
}

// NextSeq returns the Seq of a new hop, given that of the hop before it or 0: the
// clock in milliseconds, unless that would not be higher. It fails, with the code
// "seq-exhausted", if no number is higher.
//
// Deprecated: Use [github.com/keyturn/keyturn/identity/owner], whose calls number their own
// statements.
func NextSeq(previous uint64, now time.Time) (uint64, error) {
	if previous == math.MaxUint64 {
		return 0, fault.New(fault.Usage, "seq-exhausted",
			"the last rotation has the highest sequence number, so none can follow it")
	}
	milliseconds := uint64(max(now.UnixMilli(), 0))
	return max(milliseconds, previous+1), nil
}

// SignRotation returns the text of r, signed by both keys. Old and New may be nil,
// and are otherwise the signers' keys. Expires must be after now, and more than a
// day short of the 5 × 365 days beyond which readers refuse it ("bad-expiry").
func SignRotation(ctx context.Context, r Rotation, old, next key.Signer, now time.Time) (string, error) {
	from, oldErr := signerKey(old, r.Old)
	to, nextErr := signerKey(next, r.New)
	err := errors.Join(
		r.Subject.check(),
		oldErr,
		nextErr,
		checkTime("the rotation's time", r.Time),
		checkTime("the expiry", r.Expires),
	)
	if err != nil {
		return "", err
	}
	if from.Equal(to) {
		return "", fault.New(fault.Usage, "same-key", "the old key and the new key are both %s", from.ID())
	}
	if err := checkNewExpiry(r.Expires, now); err != nil {
		return "", err
	}
	body := rotationLayout.beginBody(r.Subject)
	body = append(body, from.Bytes()...)
	body = append(body, to.Bytes()...)
	body = binary.BigEndian.AppendUint64(body, r.Seq)
	body = appendTime(body, r.Time)
	body = appendTime(body, r.Expires)
	return rotationLayout.seal(ctx, body, old, next)
}

// checkNewExpiry stays a day inside the readers' limit, since their clocks may be slow.
func checkNewExpiry(expires, now time.Time) error {
	if expires.Unix() <= now.Unix() {
		return fault.New(fault.Usage, "bad-expiry", "the expiry %s has passed", formatTime(expires))
	}
	latest := now.Add(maxLifetime - 24*time.Hour)
	if expires.Unix() >= latest.Unix() {
		return fault.New(fault.Usage, "bad-expiry",
			"the expiry %s is too far ahead: readers refuse a rotation that lasts over five years", formatTime(expires)).
			WithHint("choose a time before %s", formatTime(latest))
	}
	return nil
}

// ParseRotation reads a rotation ("bad-record") and checks both signatures
// ("bad-signature"). It does not look at the clock: [Rotation.Check] does.
func ParseRotation(txt string) (Rotation, error) {
	r, err := readRotation(txt)
	if err != nil {
		return Rotation{}, err
	}
	c := newChecker()
	if !c.signedBy(r.signed, r.old, r.next) {
		return Rotation{}, rotationLayout.badSignature()
	}
	return r.rotation(r.subject, c), nil
}

// Check reports why a reader would ignore r at the given time: a
// fault.Verification with the code "expired" or "expiry-too-far".
func (r Rotation) Check(now time.Time) error {
	if expired(r.Expires, now) {
		return fault.New(fault.Verification, "expired", "the rotation expired at %s", formatTime(r.Expires))
	}
	if expiresTooLate(r.Expires, now) {
		return fault.New(fault.Verification, "expiry-too-far",
			"the rotation expires at %s, over five years ahead", formatTime(r.Expires))
	}
	return nil
}

// A link is what a rotation says, with its keys not yet parsed.
type link struct {
	old     rawKey
	next    rawKey
	seq     uint64
	time    time.Time
	expires time.Time
}

func (l link) rotation(subject Subject, c *checker) Rotation {
	return Rotation{
		Subject: subject,
		Old:     c.key(l.old),
		New:     c.key(l.next),
		Seq:     l.seq,
		Time:    l.time,
		Expires: l.expires,
	}
}

// A rawRotation is well formed, and its signatures are unchecked.
type rawRotation struct {
	signed
	link
	subject Subject
}

func readRotation(txt string) (rawRotation, error) {
	record, subject, body, err := rotationLayout.openWithSubject(txt, 2*keySize+3*numberSize)
	if err != nil {
		return rawRotation{}, err
	}
	r := rawRotation{signed: record, subject: subject}
	r.old = body.takeKey()
	r.next = body.takeKey()
	r.seq = body.takeNumber()
	r.time = body.takeTime()
	r.expires = body.takeTime()
	if r.old == r.next {
		return rawRotation{}, rotationLayout.malformed("the old key is the new key")
	}
	return r, nil
}
