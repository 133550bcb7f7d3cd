//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/testhsm"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// A smallToken is SoftHSM with the habits of a smart card, as far as a test turns them on.
// It counts what it is asked.
type smallToken struct {
	module
	limit              atomic.Int32 // of sessions, which it does not announce
	alwaysAuthenticate bool         // is set on each key that it makes
	keypad             bool         // it takes no PIN from the caller
	wrongOnKeypad      atomic.Bool
	beforeSign         func() // may be nil

	sessions, logins, signatureLogins, logouts atomic.Int32
}

// newSmallToken returns a token, a backend that uses it, and the token's URI.
func newSmallToken(t *testing.T) (*smallToken, *Backend, string) {
	token := new(smallToken)
	token.limit.Store(maxSessions + 1)
	b, place := wrapping(t, func(m module) module {
		token.module = m
		return token
	})
	return token, b, place
}

func (m *smallToken) tokens() ([]tokenInfo, error) {
	all, err := m.module.tokens()
	for i := range all {
		all[i].keypad = m.keypad
	}
	return all, err
}

func (m *smallToken) openSession(slot slotID) (sessionID, error) {
	if m.sessions.Add(1) > m.limit.Load() {
		m.sessions.Add(-1)
		return 0, ckrSessionCount
	}
	return m.module.openSession(slot)
}

func (m *smallToken) closeSession(s sessionID) error {
	defer m.sessions.Add(-1)
	return m.module.closeSession(s)
}

func (m *smallToken) login(s sessionID, user userType, pin []byte) error {
	if user == ckuContextSpecific {
		m.signatureLogins.Add(1)
	} else {
		m.logins.Add(1)
	}
	switch {
	case !m.keypad:
		return m.module.login(s, user, pin)
	case pin != nil:
		return ckrGeneralError
	case m.wrongOnKeypad.Load():
		return m.module.login(s, user, []byte("mistyped"))
	default:
		return m.module.login(s, user, []byte(testhsm.PIN))
	}
}

func (m *smallToken) logout(s sessionID) error {
	m.logouts.Add(1)
	return m.module.logout(s)
}

func (m *smallToken) generatePair(s sessionID, mech mechanism, public, private []attribute) (handle, handle, error) {
	if m.alwaysAuthenticate {
		private = append(private, flag(ckaAlwaysAuthenticate, true))
	}
	return m.module.generatePair(s, mech, public, private)
}

func (m *smallToken) sign(s sessionID, mech mechanism, k handle, message []byte, auth func() error) ([]byte, error) {
	if m.beforeSign != nil {
		m.beforeSign()
	}
	return m.module.sign(s, mech, k, message, auth)
}

// sibling returns another backend of the same process, on b's module.
func sibling(t *testing.T, b *Backend) *Backend {
	other := New(nil)
	other.load = b.load
	t.Cleanup(func() { _ = other.Close() })
	return other
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func checkCount(t *testing.T, what string, got *atomic.Int32, want int32) {
	t.Helper()
	if n := got.Load(); n != want {
		t.Errorf("got %d %s, want %d", n, what, want)
	}
}

// makeKey makes an Ed25519 key, and returns its location.
func makeKey(t *testing.T, b *Backend, place, name string) string {
	t.Helper()
	location, _, err := b.Create(t.Context(), place, name, key.Ed25519)
	check(t, err)
	return location
}

func openKey(t *testing.T, b *Backend, location string) key.Signer {
	t.Helper()
	signer, err := b.Open(t.Context(), keystore.Entry{Location: location})
	check(t, err)
	return signer
}

func signAndVerify(ctx context.Context, signer key.Signer) error {
	message := []byte("a message")
	signature, err := signer.Sign(ctx, message)
	if err != nil {
		return err
	}
	if !signer.Public().Verify(message, signature) {
		return fmt.Errorf("the signature of %s does not verify", signer.Public().ID())
	}
	return nil
}

const bulk = 32

// signInBulk asks for that many signatures at once, and returns the failures.
func signInBulk(ctx context.Context, signer key.Signer) []error {
	var mu sync.Mutex
	var failures []error
	var wg sync.WaitGroup
	for range bulk {
		wg.Go(func() {
			if err := signAndVerify(ctx, signer); err != nil {
				mu.Lock()
				defer mu.Unlock()
				failures = append(failures, err)
			}
		})
	}
	wg.Wait()
	return failures
}

func checkSignsInBulk(t *testing.T, signer key.Signer) {
	t.Helper()
	if failures := signInBulk(t.Context(), signer); len(failures) > 0 {
		t.Fatalf("%d of %d signatures failed: %v", len(failures), bulk, failures[0])
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func tokenBehind(s key.Signer) *token { return s.(*signer).current.Load().token }
