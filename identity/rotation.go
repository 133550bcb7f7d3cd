package identity

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// ceiling is how far ahead of a reader's clock a rotation may expire.
const ceiling = 5 * 365 * 24 * time.Hour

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
func NextSeq(previous uint64, now time.Time) (uint64, error) {
	if previous+1 == 0 {
		return 0, fault.New(fault.Usage, "seq-exhausted", "the last rotation has the highest sequence number, so none can follow it")
	}
	return max(uint64(max(now.UnixMilli(), 0)), previous+1), nil
}

// SignRotation returns the text of r, signed by both keys. Old and New may be nil,
// and are otherwise the signers' keys. Expires must be after now, and more than a
// day short of the 5 × 365 days beyond which readers refuse it ("bad-expiry").
func SignRotation(ctx context.Context, r Rotation, old, next key.Signer, now time.Time) (string, error) {
	from, errOld := signerKey(old, r.Old)
	to, errNew := signerKey(next, r.New)
	if err := errors.Join(r.Subject.check(), errOld, errNew, checkTime("the rotation's time", r.Time), checkTime("the expiry", r.Expires)); err != nil {
		return "", err
	}
	switch latest := now.Add(ceiling - 24*time.Hour); {
	case from.Equal(to):
		return "", fault.New(fault.Usage, "same-key", "the old key and the new key are both %s", from.ID())
	case r.Expires.Unix() <= now.Unix():
		return "", fault.New(fault.Usage, "bad-expiry", "the expiry %s has passed", stamp(r.Expires))
	case r.Expires.Unix() >= latest.Unix():
		return "", fault.New(fault.Usage, "bad-expiry", "the expiry %s is too far ahead: readers refuse a rotation that lasts over five years", stamp(r.Expires)).
			WithHint("choose a time before %s", stamp(latest))
	}
	body := append(append(rotationLayout.about(r.Subject), from.Bytes()...), to.Bytes()...)
	body = appendTime(appendTime(binary.BigEndian.AppendUint64(body, r.Seq), r.Time), r.Expires)
	return rotationLayout.seal(ctx, body, old, next)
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
		return Rotation{}, rotationLayout.forged()
	}
	return Rotation{r.subject, c.key(r.old), c.key(r.next), r.seq, r.time, r.expires}, nil
}

// Check reports why a reader would ignore r at the given time: a
// fault.Verification with the code "expired" or "expiry-too-far".
func (r Rotation) Check(now time.Time) error {
	switch {
	case expired(r.Expires, now):
		return fault.New(fault.Verification, "expired", "the rotation expired at %s", stamp(r.Expires))
	case tooFar(r.Expires, now):
		return fault.New(fault.Verification, "expiry-too-far", "the rotation expires at %s, over five years ahead", stamp(r.Expires))
	}
	return nil
}

func expired(expires, now time.Time) bool { return expires.Unix() < now.Unix() }
func tooFar(expires, now time.Time) bool  { return expires.Unix() > now.Add(ceiling).Unix() }
func stamp(t time.Time) string            { return t.UTC().Format(time.RFC3339) }

// A link is what a rotation says.
type link struct {
	old, next     rawKey
	seq           uint64
	time, expires time.Time
}

// A rawRotation is well formed, and its signatures are unchecked.
type rawRotation struct {
	signed
	link
	subject Subject
}

func readRotation(txt string) (rawRotation, error) {
	s, subject, f, err := rotationLayout.openAbout(txt, 2*keySize+3*8)
	if err != nil {
		return rawRotation{}, err
	}
	l := link{rawKey(f), rawKey(f[32:]), binary.BigEndian.Uint64(f[64:]), readTime(f[72:]), readTime(f[80:])}
	if l.old == l.next {
		return rawRotation{}, rotationLayout.malformed("the old key is the new key")
	}
	return rawRotation{s, l, subject}, nil
}
