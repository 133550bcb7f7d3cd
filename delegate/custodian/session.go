package custodian

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
)

const (
	// A Permit with less time left is replaced.
	renewAhead = time.Minute

	// A proof of work lasts 365 days. Replacing it at this age leaves it longer
	// than any Permit.
	maxWorkAge = 180 * day

	maxKeysPerOrigin = 1000
)

// Session returns an origin's session with exactly those scopes: the same key as
// before while that is valid and its scopes are unchanged, and otherwise a new
// one. Without the owner's approval it notes the request, and fails with the code
// "consent-required". If [Config.Roots] have revoked the root, the code is "root-revoked".
//
// Whoever calls it answers for the origin: a program can claim any.
func (c *Custodian) Session(ctx context.Context, origin string, scopes []string) (*delegate.Session, error) {
	origin, scopes, err := parseOriginAndScopes(origin, scopes)
	if err != nil {
		return nil, err
	}
	if err := c.checkRoot(); err != nil {
		return nil, err
	}
	var session *delegate.Session
	err = c.update(ctx, func(s *state) (changed bool, err error) {
		g := c.approvedGrant(s, origin)
		if g == nil || !covers(g.Scopes, scopes) {
			isNew := s.addPending(Request{Origin: origin, Scopes: scopes, Asked: c.now()})
			return isNew, consentRequired(origin, scopes, c.root)
		}
		changed, err = c.ensureWork(ctx, s)
		if err != nil {
			return false, err
		}
		session = c.storedSession(s, g)
		if !c.canReuse(session, scopes) || c.lastsTooLong(g.Permit) {
			session, err = c.issueSession(ctx, s, g, scopes)
			if err != nil {
				return false, err
			}
			changed = true
		}
		session.Preferences = s.Preferences
		session.EncryptionKey = s.EncryptionKey
		return changed, nil
	})
	if err != nil {
		return nil, err
	}
	return session, nil
}

// checkRoot refuses a root that its key history has revoked.
func (c *Custodian) checkRoot() error {
	if c.cfg.Roots == nil {
		return nil
	}
	if err := c.cfg.Roots.CheckNotRevoked(c.root); err != nil {
		return fault.From(err, fault.Signing, "root-revoked").WithKind(fault.Signing)
	}
	return nil
}

// canReuse reports whether a session, which may be nil, has these scopes and enough time
// left. One with too much is from before the lifetime was shortened, and is replaced too.
func (c *Custodian) canReuse(session *delegate.Session, scopes []string) bool {
	if session == nil {
		return false
	}
	id := session.Identity()
	left := id.Expires.Sub(c.now())
	return slices.Equal(id.Scopes, scopes) && renewAhead <= left && left <= c.cfg.Lifetime+renewAhead
}

// lastsTooLong reports whether a Permit was issued for longer than the lifetime is now. A
// service that caps lifetimes would refuse it, however little of it is left.
func (c *Custodian) lastsTooLong(permit *delegate.Proof) bool {
	var window struct {
		From  time.Time `json:"validFrom"`
		Until time.Time `json:"validUntil"`
	}
	if err := json.Unmarshal(permit.Data, &window); err != nil {
		return true
	}
	// A Permit's times are cut to the millisecond.
	return window.Until.Sub(window.From) >= c.cfg.Lifetime+time.Millisecond
}

func consentRequired(origin string, scopes []string, root *key.PublicKey) error {
	flag := ""
	if len(scopes) > 0 {
		flag = " --scopes " + strings.Join(scopes, ",")
	}
	return fault.New(fault.Signing, "consent-required", "the owner has not approved this for %s", origin).
		WithHint("approve it on the custodian's page, or run: keyturn custodian allow %s --key %s%s",
			text.ShellWord(origin), root.ID(), flag)
}

// Prepare does the proof of work now, if one is due, so that no app waits for it. It
// refuses a revoked root, as [Custodian.Session] does.
func (c *Custodian) Prepare(ctx context.Context) error {
	if err := c.checkRoot(); err != nil {
		return err
	}
	return c.update(ctx, func(s *state) (bool, error) { return c.ensureWork(ctx, s) })
}

// ensureWork makes a new proof of work if the stored one will not do, and reports whether it did.
func (c *Custodian) ensureWork(ctx context.Context, s *state) (changed bool, err error) {
	now := c.now()
	if s.Work != nil && s.Work.Bits >= c.cfg.Work && s.Work.isRecent(now) {
		return false, nil
	}
	proof, err := delegate.ProveWork(ctx, c.cfg.Root, c.cfg.Work, now)
	if err != nil {
		return false, err
	}
	s.Work = &storedWork{Bits: c.cfg.Work, Made: now, Proof: proof}
	return true, nil
}

func (w *storedWork) isRecent(now time.Time) bool {
	return !now.Before(w.Made) && now.Sub(w.Made) < maxWorkAge
}

// storedSession returns the grant's session, or nil if it has none that is of use.
func (c *Custodian) storedSession(s *state, g *storedGrant) *delegate.Session {
	aead, err := c.keyCipher()
	if err != nil || g.Permit == nil {
		return nil
	}
	seed, err := aead.Open(nil, nil, g.Sealed, []byte(g.Origin))
	if err != nil {
		return nil
	}
	private, err := key.NewPrivateKey(key.Ed25519, seed)
	if err != nil {
		return nil
	}
	session, err := delegate.NewSession(c.root, private, []delegate.Proof{*g.Permit, s.Work.Proof}, c.now())
	if err != nil {
		return nil // Most likely the Permit has expired.
	}
	return session
}

// issueSession makes a key with its Permit, and records both in the grant.
func (c *Custodian) issueSession(
	ctx context.Context, s *state, g *storedGrant, scopes []string,
) (*delegate.Session, error) {
	if len(g.Keys) >= maxKeysPerOrigin {
		return nil, fault.New(fault.Signing, "too-many-keys",
			"%s has %d keys that have not expired", g.Origin, len(g.Keys)).
			WithHint("each change of scopes makes a key, so ask for the same ones each time; " +
				"the owner can revoke the grant and allow it again")
	}
	aead, err := c.keyCipher()
	if err != nil {
		return nil, err
	}
	private, err := key.Generate(key.Ed25519)
	if err != nil {
		return nil, err
	}
	now := c.now()
	expires := now.Add(c.cfg.Lifetime)
	permit, err := delegate.IssuePermit(ctx, c.cfg.Root, private.Public(), scopes, now, expires)
	if err != nil {
		return nil, err
	}
	seed, _ := private.Seed() // Every Ed25519 key has one.
	g.Sealed = aead.Seal(nil, nil, seed, []byte(g.Origin))
	g.Permit = &permit
	g.Keys = append(g.Keys, Issued{
		Hash:        delegate.HashKey(private.Public()),
		Fingerprint: private.Public().Fingerprint(),
		Origin:      g.Origin,
		Scopes:      scopes,
		Expires:     expires,
	})
	return delegate.NewSession(c.root, private, []delegate.Proof{permit, s.Work.Proof}, now)
}

// keyCipher returns the cipher of the stored keys: AES-256-GCM, with a random nonce
// before each ciphertext.
func (c *Custodian) keyCipher() (cipher.AEAD, error) {
	block, err := aes.NewCipher(c.cfg.SealKey)
	if err != nil || len(c.cfg.SealKey) != 32 {
		return nil, fault.New(fault.Usage, "no-seal-key", "the custodian needs a SealKey of 32 bytes")
	}
	return cipher.NewGCMWithRandomNonce(block)
}
