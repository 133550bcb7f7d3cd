package pkcs11

import (
	"bytes"
	"context"
	"errors"
	"os"
	"sync"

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

// login logs in to a token, unless it needs no login or already has one.
func (b *Backend) login(ctx context.Context, t *token, u uri) error {
	if !t.info.needsLogin {
		return nil
	}
	guard := t.guard
	select {
	case guard.turn <- struct{}{}:
		defer func() { <-guard.turn }()
	case <-ctx.Done():
		return interrupted(ctx, "log in to the token")
	}
	loggedIn, err := inSession(ctx, t, "reach", guard.isLoggedIn)
	if adviceOn(err) == adviceGone { // the pool's sessions had died, and are now dropped
		loggedIn, err = inSession(ctx, t, "reach", guard.isLoggedIn)
	}
	if err != nil {
		return err
	}
	if loggedIn {
		return nil
	}
	pin, err := b.pin(ctx, t.info, u)
	if err != nil {
		return err
	}
	return doInSession(ctx, t, "log in to", func(s session) error {
		defer clear(pin)
		return guard.tryPIN(s, t.info.label, pin)
	})
}

// isLoggedIn asks the token. If that has refused a PIN, the refusal is the error.
func (g *loginGuard) isLoggedIn(s session) (bool, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.refusal != nil {
		return false, g.refusal
	}
	return s.loggedIn(s.id)
}

// tryPIN sends a PIN to the token, unless that has refused one before.
func (g *loginGuard) tryPIN(s session, label string, pin []byte) error {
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
func (b *Backend) pin(ctx context.Context, t tokenInfo, u uri) ([]byte, error) {
	fromEnv := os.Getenv("KEYTURN_PKCS11_PIN")
	var pin []byte
	var err error
	switch {
	case u.pinValue != "":
		pin = []byte(u.pinValue)
	case u.pinSource != "":
		pin, err = readPINFile(ctx, u.pinFile(), t.label)
	case fromEnv != "":
		pin = []byte(secret.Trim(fromEnv))
	case t.keypad:
		return nil, nil
	case b.askPIN != nil:
		pin, err = b.promptForPIN(ctx, t.label)
	}
	if err != nil {
		return nil, err
	}
	if len(pin) == 0 {
		return nil, adviceNoPIN.errorf("the token %q needs a PIN, and none was given", t.label)
	}
	return pin, nil
}

// readPINFile has a time limit, since the file may be a pipe that nobody writes to.
func readPINFile(ctx context.Context, path, label string) ([]byte, error) {
	data, err := withTimeLimit(ctx, "read the PIN file", func(context.Context) ([]byte, error) {
		data, _, err := text.ReadFile(path, maxPINFile)
		return data, err
	})
	if err != nil {
		return nil, adviceNoPIN.errorf("cannot read the PIN of the token %q: %w", label, err).
			WithHint("put the PIN in the file that pin-source names")
	}
	return []byte(secret.Trim(string(data))), nil
}

// promptForPIN returns a copy of askPIN's answer, which is not ours to clear.
func (b *Backend) promptForPIN(ctx context.Context, label string) ([]byte, error) {
	pin, err := b.askPIN(ctx, label)
	if isFault(err) {
		return nil, err
	}
	if err != nil {
		return nil, adviceNoPIN.errorf("cannot ask for the PIN of the token %q: %w", label, err)
	}
	return bytes.Clone(pin), nil
}
