package custodian

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"slices"
	"strings"
	"time"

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
	workAge = 180 * day

	maxKeysPerOrigin = 1000
)

// Session returns an origin's session with exactly those scopes: the same key as
// before while that is valid and its scopes are unchanged, and otherwise a new
// one. Without the owner's approval it notes the request, and fails with the code
// "consent-required".
//
// Whoever calls it answers for the origin: a program can claim any.
func (c *Custodian) Session(ctx context.Context, origin string, scopes []string) (*delegate.Session, error) {
	origin, scopes, err := normalise(origin, scopes)
	if err != nil {
		return nil, err
	}
	var session *delegate.Session
	err = c.update(ctx, func(s *state) (changed bool, err error) {
		g := c.approved(s, origin)
		if g == nil || !covers(g.Scopes, scopes) {
			return s.ask(Request{origin, scopes, c.now()}), consentRequired(origin, scopes, c.root)
		}
		if changed, err = c.ensureWork(ctx, s); err != nil {
			return false, err
		}
		session = c.stored(s, g)
		if session == nil || !slices.Equal(session.Identity().Scopes, scopes) || c.dueForRenewal(session.Identity().Expires) {
			if session, err = c.issue(ctx, s, g, scopes); err != nil {
				return false, err
			}
			changed = true
		}
		session.Preferences, session.EncryptionKey = s.Preferences, s.EncryptionKey
		return changed, nil
	})
	if err != nil {
		return nil, err
	}
	return session, nil
}

// dueForRenewal also holds for a Permit from before the lifetime was shortened.
func (c *Custodian) dueForRenewal(expires time.Time) bool {
	left := expires.Sub(c.now())
	return left < renewAhead || left > c.cfg.Lifetime+renewAhead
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

// Prepare does the proof of work now, if one is due, so that no app waits for it.
func (c *Custodian) Prepare(ctx context.Context) error {
	return c.update(ctx, func(s *state) (bool, error) { return c.ensureWork(ctx, s) })
}

func (c *Custodian) ensureWork(ctx context.Context, s *state) (bool, error) {
	now := c.now()
	if w := s.Work; w != nil && w.Bits >= c.cfg.Work && !now.Before(w.Made) && now.Sub(w.Made) < workAge {
		return false, nil
	}
	proof, err := delegate.ProveWork(ctx, c.cfg.Root, c.cfg.Work, now)
	if err != nil {
		return false, err
	}
	s.Work = &storedWork{c.cfg.Work, now, proof}
	return true, nil
}

// stored returns the grant's session, or nil if it has none that is of use.
func (c *Custodian) stored(s *state, g *storedGrant) *delegate.Session {
	aead, err := c.seal()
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
	session, _ := delegate.NewSession(c.root, private, []delegate.Proof{*g.Permit, s.Work.Proof}, c.now()) // nil once expired
	return session
}

func (c *Custodian) issue(ctx context.Context, s *state, g *storedGrant, scopes []string) (*delegate.Session, error) {
	if len(g.Keys) >= maxKeysPerOrigin {
		return nil, fault.New(fault.Signing, "too-many-keys", "%s has %d keys that have not expired", g.Origin, len(g.Keys)).
			WithHint("each change of scopes makes a key, so ask for the same ones each time; the owner can revoke the grant and allow it again")
	}
	aead, err := c.seal()
	if err != nil {
		return nil, err
	}
	private, err := key.Generate(key.Ed25519)
	if err != nil {
		return nil, err
	}
	now := c.now()
	permit, err := delegate.IssuePermit(ctx, c.cfg.Root, private.Public(), scopes, now, now.Add(c.cfg.Lifetime))
	if err != nil {
		return nil, err
	}
	seed, _ := private.Seed() // a new key has one
	g.Sealed, g.Permit = aead.Seal(nil, nil, seed, []byte(g.Origin)), &permit
	g.Keys = append(g.Keys, Issued{delegate.HashKey(private.Public()), private.Public().Fingerprint(), g.Origin, scopes, now.Add(c.cfg.Lifetime)})
	return delegate.NewSession(c.root, private, []delegate.Proof{permit, s.Work.Proof}, now)
}

// seal is AES-256-GCM, with a random nonce before each ciphertext.
func (c *Custodian) seal() (cipher.AEAD, error) {
	block, err := aes.NewCipher(c.cfg.SealKey)
	if err != nil || len(c.cfg.SealKey) != 32 {
		return nil, fault.New(fault.Usage, "no-seal-key", "the custodian needs a SealKey of 32 bytes")
	}
	return cipher.NewGCMWithRandomNonce(block)
}
