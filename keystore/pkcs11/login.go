package pkcs11

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/keyturn/keyturn/fault"
)

// A loginGuard lets a token see at most one PIN that it refuses.
type loginGuard struct {
	sending sync.Mutex // held during C_Login, which may outlast its turn
	refusal atomic.Pointer[fault.Error]
	pins    keptPINs
}

// refused returns the token's refusal of a PIN, if there has been one.
func (g *loginGuard) refused() error {
	if refusal := g.refusal.Load(); refusal != nil {
		return refusal
	}
	return nil
}

// login logs in to a token, unless it needs no login or already has one. It returns the
// PIN that it sent, if any, for the caller to clear.
func (b *Backend) login(ctx context.Context, t *token, u uri) (pin []byte, err error) {
	if !t.info.needsLogin {
		return nil, nil
	}
	err = t.pool.inTurn(ctx, "log in to the token", func() error {
		pin, err = b.loginInTurn(ctx, t, u)
		return err
	})
	return pin, err
}

func (b *Backend) loginInTurn(ctx context.Context, t *token, u uri) ([]byte, error) {
	loggedIn, err := inSession(ctx, t, "reach", t.guard.isLoggedIn)
	if adviceOn(err) == adviceGone { // the pool's sessions had died, and are now dropped
		loggedIn, err = inSession(ctx, t, "reach", t.guard.isLoggedIn)
	}
	if err != nil {
		return nil, err
	}
	if loggedIn {
		return nil, nil
	}
	pin, err := b.pin(ctx, t, u)
	if err != nil {
		return nil, err
	}
	sent := bytes.Clone(pin) // a call that hangs outlives this one
	err = doInSession(ctx, t, "log in to", func(s *session) error {
		defer clear(sent)
		return t.tryPIN(s, ckuUser, sent)
	})
	if err != nil {
		clear(pin)
		return nil, err
	}
	return pin, nil
}

// isLoggedIn asks the token. If that has refused a PIN, the refusal is the error.
func (g *loginGuard) isLoggedIn(s *session) (bool, error) {
	g.sending.Lock()
	defer g.sending.Unlock()
	if err := g.refused(); err != nil {
		return false, err
	}
	return s.loggedIn(s.id)
}

// tryPIN sends a PIN to the token, unless that has refused one before.
func (t *token) tryPIN(s *session, user userType, pin []byte) error {
	t.guard.sending.Lock()
	defer t.guard.sending.Unlock()
	if err := t.guard.refused(); err != nil {
		return err
	}
	err := s.login(s.id, user, pin)
	if err == nil && user == ckuUser {
		t.pool.ownLogin.Store(true)
	}
	notNeeded := errors.Is(err, ckrAlreadyLoggedIn) ||
		(user == ckuContextSpecific && errors.Is(err, ckrOperationNotInitialized))
	if err == nil || notNeeded {
		return nil
	}
	// Modules report a wrong PIN in many ways, so any answer from the token counts.
	a := adviceOn(err)
	if a == adviceGone {
		return err
	}
	refusal := a.errorf("the token %q refused the PIN: %w", t.info.label, err)
	t.guard.refusal.Store(refusal)
	t.guard.pins.forget()
	return refusal
}

// signaturePIN returns the PIN for one signature by a key with CKA_ALWAYS_AUTHENTICATE.
// The caller has the token's turn, and clears the PIN.
func (b *Backend) signaturePIN(ctx context.Context, t *token, u uri) ([]byte, error) {
	if err := t.guard.refused(); err != nil {
		return nil, err
	}
	pin, err := b.pin(ctx, t, u)
	if err != nil {
		return nil, err
	}
	t.guard.pins.keep(u, pin)
	return pin, nil
}
