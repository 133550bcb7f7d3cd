package delegate

import (
	"net/netip"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const maxKnownCredentials = 2048

// A Verifier checks requests and envelopes. It is safe for concurrent use.
type Verifier struct {
	cfg    Config
	meter  *workMeter
	bodies bodyBudget

	// known holds credentials that have passed every check, so that the next
	// request with the same headers costs only its own signature.
	mu    sync.RWMutex
	known map[credentialsText]*credentials
}

// NewVerifier returns a verifier with that policy. One without Hosts accepts
// envelopes and no request. See also [Config.Check].
func NewVerifier(cfg Config) *Verifier {
	cfg = cfg.withDefaults()
	return &Verifier{
		cfg:   cfg,
		meter: newWorkMeter(cfg.MinWork),
		known: map[credentialsText]*credentials{},
	}
}

// A signatureCheck checks the delegated key's signature on a request or an envelope.
// known says whether the credentials have passed every check before.
type signatureCheck func(c *credentials, known bool) error

// authenticate runs the checks that requests and envelopes share. The proof of work
// costs the most to check, so it comes after every signature. source is who sent them, if
// that is known.
func (v *Verifier) authenticate(
	text credentialsText, scopes []string, now time.Time, source netip.Prefix, checkSignature signatureCheck,
) (Identity, error) {
	c, known, err := v.loadCredentials(text, now)
	if err != nil {
		return Identity{}, err
	}
	if err := c.checkLifetime(v.cfg.MaxPermitLifetime); err != nil {
		return Identity{}, err
	}
	if err := v.checkLists(c); err != nil {
		return Identity{}, err
	}
	if v.cfg.Roots != nil {
		if err := v.cfg.Roots.check(c.identity.Root, now); err != nil {
			return Identity{}, err
		}
	}
	if err := checkSignature(c, known); err != nil {
		return Identity{}, err
	}
	if err := v.checkWork(c.work, known, now, source); err != nil {
		return Identity{}, err
	}
	if !known {
		v.cacheCredentials(text, c)
	}
	if err := c.checkScopes(scopes); err != nil {
		return Identity{}, err
	}
	return c.copyIdentity(), nil
}

// loadCredentials returns credentials whose Permit holds now, and reports whether they
// came from the cache.
func (v *Verifier) loadCredentials(text credentialsText, now time.Time) (c *credentials, known bool, err error) {
	v.mu.RLock()
	c, known = v.known[text]
	v.mu.RUnlock()
	if known {
		return c, true, c.checkTime("permit", now)
	}
	c, err = readCredentials(text, now)
	return c, false, err
}

func (v *Verifier) cacheCredentials(text credentialsText, c *credentials) {
	v.mu.Lock()
	defer v.mu.Unlock()
	makeRoom(v.known, maxKnownCredentials)
	v.known[text] = c
}

// currentLists returns the lists, either of which may be nil.
func (v *Verifier) currentLists() (allow, deny *List, err error) {
	if v.cfg.Lists == nil {
		return nil, nil, nil
	}
	allow, deny, err = v.cfg.Lists()
	if err != nil {
		return nil, nil, unavailable("lists-unavailable", "the lists of allowed and denied keys cannot be read", err)
	}
	return allow, deny, nil
}

// checkLists applies the deny list, and then the allow list if there is one.
func (v *Verifier) checkLists(c *credentials) error {
	allow, deny, err := v.currentLists()
	if err != nil {
		return err
	}
	if allow == nil && deny == nil {
		return nil
	}
	id := c.identity
	if deny.Contains(id.Root) || deny.Contains(id.Delegated) {
		return refuse("denied", "the key is on the deny list")
	}
	if deny.hasFingerprint(id.RootKey) || deny.hasFingerprint(c.delegated) {
		return refuse("denied", "the key's fingerprint is on the deny list")
	}
	if allow == nil || allow.Contains(id.Root) {
		return nil
	}
	e := refuse("not-allowed", "the identity %s is not on the allow list", id.Root)
	if allow.Contains(id.Delegated) || allow.hasFingerprint(id.RootKey) {
		return e.WithHint("the list has its delegated key or its fingerprint, which allow nothing; " +
			"it needs the identity")
	}
	return e
}

// checkWork checks that a proof of work holds now and, unless it has been measured
// before, that it is hard enough.
func (v *Verifier) checkWork(w *work, measured bool, now time.Time, source netip.Prefix) error {
	if v.cfg.MinWork < 0 {
		return nil
	}
	if w == nil {
		return refuse("no-work", "there is no proof of work among the proofs")
	}
	if err := w.checkTime("work", now); err != nil {
		return err
	}
	if measured {
		return nil
	}
	bits, err := v.meter.zeroBits(w, source)
	if err != nil {
		return err
	}
	if bits < v.cfg.MinWork {
		return refuse("work-insufficient", "the proof of work has %d zero bits, and %d are needed", bits, v.cfg.MinWork)
	}
	return nil
}

// refuse returns the error for something that is not to be trusted.
func refuse(code, format string, args ...any) *fault.Error {
	return fault.New(fault.Verification, code, format, args...)
}

// unavailable returns the error for a check that cannot be made just now. It wraps the
// cause, but %.0w keeps it out of the message, which strangers see.
func unavailable(code, message string, cause error) error {
	return fault.New(fault.Network, code, "%s%.0w", message, cause)
}

// makeRoom drops an arbitrary entry of a cache that is full.
func makeRoom[K comparable, V any](cache map[K]V, limit int) {
	if len(cache) < limit {
		return
	}
	for k := range cache {
		delete(cache, k)
		return
	}
}
