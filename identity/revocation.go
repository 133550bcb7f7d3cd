package identity

import (
	"context"
	"errors"
	"fmt"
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
	public, signerErr := signerKey(signer, r.Key)
	if err := errors.Join(r.Subject.check(), signerErr, checkTime("the revocation's time", r.Time)); err != nil {
		return "", err
	}
	if !r.Reason.known() {
		return "", badReason(r.Reason.String())
	}
	body := revocationLayout.beginBody(r.Subject)
	body = append(body, public.Bytes()...)
	body = append(body, byte(r.Reason))
	body = appendTime(body, r.Time)
	return revocationLayout.seal(ctx, body, signer)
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
		return Revocation{}, revocationLayout.badSignature()
	}
	return r.revocation(c), nil
}

// Check reports why a reader would ignore r at the given time: a
// fault.Verification with the code "not-yet-valid" or "too-old". A maxAge of 0
// sets no limit, and a walk never sets one.
func (r Revocation) Check(now time.Time, maxAge time.Duration) error {
	if datedAhead(r.Time, now) {
		return fault.New(fault.Verification, "not-yet-valid",
			"the revocation is dated %s, in the future", formatTime(r.Time))
	}
	if maxAge > 0 && expired(r.Time.Add(maxAge), now) {
		return fault.New(fault.Verification, "too-old",
			"the revocation is dated %s, over %s ago", formatTime(r.Time), maxAge)
	}
	return nil
}

// A revokedKey is what a revocation says, with its key not yet parsed.
type revokedKey struct {
	key    rawKey
	reason Reason
	time   time.Time
}

func (r revokedKey) String() string {
	return fmt.Sprintf("%x is revoked (%s, dated %s)", r.key, r.reason, formatTime(r.time))
}

// A rawRevocation is well formed, and its signature is unchecked.
type rawRevocation struct {
	signed
	revokedKey
	subject Subject
}

func (r rawRevocation) revocation(c *checker) Revocation {
	return Revocation{Subject: r.subject, Key: c.key(r.key), Reason: r.reason, Time: r.time}
}

func readRevocation(txt string) (rawRevocation, error) {
	record, subject, body, err := revocationLayout.openWithSubject(txt, keySize+1+numberSize)
	if err != nil {
		return rawRevocation{}, err
	}
	r := rawRevocation{signed: record, subject: subject}
	r.key = body.takeKey()
	r.reason = Reason(body.takeByte())
	r.time = body.takeTime()
	if !r.reason.known() {
		return rawRevocation{}, revocationLayout.malformed("%s is unknown", r.reason)
	}
	return r, nil
}
