package pkcs11

import (
	"bytes"
	"context"
	"errors"
	"os"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

const maxPINFile = 1024

// A loginGuard lets a token see at most one PIN that it refuses.
type loginGuard struct {
	turn chan struct{} // held from the prompt to the answer or the time limit

	mu      sync.Mutex // held during C_Login, which may outlast its turn
	refusal error
}

func (b *Backend) login(ctx context.Context, t *token, u uri) error {
	if !t.info.needsLogin {
		return nil
	}
	g := t.guard
	select {
	case g.turn <- struct{}{}:
		defer func() { <-g.turn }()
	case <-ctx.Done():
		return interrupted(ctx, "log in to the token")
	}
	check := func(s session) (bool, error) {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.refusal != nil {
			return false, g.refusal
		}
		return s.loggedIn(s.id)
	}
	in, err := inSession(ctx, t, "reach", check)
	if adviceOn(err) == adviceGone { // the pool's sessions had died, and are now dropped
		in, err = inSession(ctx, t, "reach", check)
	}
	if in || err != nil {
		return err
	}
	pin, err := b.pin(ctx, t.info, u)
	if err != nil {
		return err
	}
	_, err = inSession(ctx, t, "log in to", func(s session) (struct{}, error) {
		defer clear(pin)
		return struct{}{}, g.attempt(s, t.info.label, pin)
	})
	return err
}

func (g *loginGuard) attempt(s session, label string, pin []byte) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.refusal != nil {
		return g.refusal
	}
	err := s.login(s.id, pin)
	if err == nil || errors.Is(err, ckrAlreadyLoggedIn) {
		return nil
	}
	// Modules report a wrong PIN in many ways, so any answer from the token counts.
	a := adviceOn(err)
	if a == adviceGone {
		return err
	}
	g.refusal = a.errorf("the token %q refused the PIN: %w", label, err)
	return g.refusal
}

// pin returns a PIN that the caller may clear, or nil for the token's keypad. Its
// Unicode form is left as given, since a token counts each wrong try.
func (b *Backend) pin(ctx context.Context, t tokenInfo, u uri) (pin []byte, err error) {
	missing := advice{"backend-denied", "set KEYTURN_PKCS11_PIN, add pin-source=/path/to/file to the URI, or run in a terminal"}
	switch fromEnv := os.Getenv("KEYTURN_PKCS11_PIN"); {
	case u.pinValue != "":
		pin = []byte(u.pinValue)
	case u.pinSource != "":
		pin, err = limited(ctx, "read the PIN file", func(context.Context) ([]byte, error) {
			data, _, err := text.ReadFile(u.pinFile(), maxPINFile)
			return data, err
		})
		if err != nil {
			return nil, missing.errorf("cannot read the PIN of the token %q: %w", t.label, err).
				WithHint("put the PIN in the file that pin-source names")
		}
		pin = []byte(secret.Trim(string(pin)))
	case fromEnv != "":
		pin = []byte(secret.Trim(fromEnv))
	case t.keypad:
		return nil, nil
	case b.askPIN != nil:
		if pin, err = b.askPIN(ctx, t.label); err != nil {
			if _, ok := errors.AsType[*fault.Error](err); ok {
				return nil, err
			}
			return nil, missing.errorf("cannot ask for the PIN of the token %q: %w", t.label, err)
		}
		pin = bytes.Clone(pin)
	}
	if len(pin) == 0 {
		return nil, missing.errorf("the token %q needs a PIN, and none was given", t.label)
	}
	return pin, nil
}
