package identity

import (
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A Revocation says that a key no longer speaks for a subject. The key signs it
// itself. It never expires, so it can be signed in advance and kept offline.
type Revocation struct {
	Subject Subject
	Key     *key.PublicKey
	Reason  Reason
	Time    time.Time // readers ignore the revocation until five minutes before this
}

// SignRevocation returns the text of r. Key may be nil, and is otherwise the
// signer's key.
func SignRevocation(ctx context.Context, r Revocation, signer key.Signer) (string, error) {
	public, err := signerKey(signer, r.Key)
	if err := errors.Join(r.Subject.check(), err, checkTime("the revocation's time", r.Time)); err != nil {
		return "", err
	}
	if _, err := ParseReason(r.Reason.String()); err != nil {
		return "", err
	}
	body := append(append(revocationLayout.about(r.Subject), public.Bytes()...), byte(r.Reason))
	return revocationLayout.seal(ctx, appendTime(body, r.Time), signer)
}

// ParseRevocation reads a revocation ("bad-record") and checks its signature
// ("bad-signature"). It does not look at the clock: [Revocation.Check] does.
func ParseRevocation(txt string) (Revocation, error) {
	r, err := readRevocation(txt)
	if err != nil {
		return Revocation{}, err
	}
	c := newChecker()
	if !c.signedBy(r.signed, r.key) {
		return Revocation{}, revocationLayout.forged()
	}
	return Revocation{r.subject, c.key(r.key), r.reason, r.time}, nil
}

// Check reports why a reader would ignore r at the given time: a
// fault.Verification with the code "not-yet-valid" or "too-old". A maxAge of 0
// sets no limit, and a walk never sets one.
func (r Revocation) Check(now time.Time, maxAge time.Duration) error {
	switch {
	case premature(r.Time, now):
		return fault.New(fault.Verification, "not-yet-valid", "the revocation is dated %s, in the future", stamp(r.Time))
	case maxAge > 0 && expired(r.Time.Add(maxAge), now):
		return fault.New(fault.Verification, "too-old", "the revocation is dated %s, over %s ago", stamp(r.Time), maxAge)
	}
	return nil
}

func premature(dated, now time.Time) bool { return dated.Unix() > now.Unix()+300 }

// A ban is what a revocation says.
type ban struct {
	key    rawKey
	reason Reason
	time   time.Time
}

// A rawRevocation is well formed, and its signature is unchecked.
type rawRevocation struct {
	signed
	ban
	subject Subject
}

func readRevocation(txt string) (rawRevocation, error) {
	s, subject, f, err := revocationLayout.openAbout(txt, keySize+1+8)
	if err != nil {
		return rawRevocation{}, err
	}
	b := ban{rawKey(f), Reason(f[32]), readTime(f[33:])}
	if !b.reason.known() {
		return rawRevocation{}, revocationLayout.malformed("%s is unknown", b.reason)
	}
	return rawRevocation{s, b, subject}, nil
}
