package pkcs11

import (
	"bytes"
	"context"
	"os"
	"sync"

	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

const maxPINFile = 1024

// keptPINs holds a token's PINs for the keys that need one at each signature, so that a
// person is asked once and a pipe is read once. It holds nothing for other keys.
type keptPINs struct {
	mu        sync.Mutex
	bySource  map[pinSource][]byte
	forgotten bool // for good
}

// A pinSource is what a URI says about its PIN. Keys of one token may differ in it.
type pinSource struct{ file, value string }

func (u uri) sourceOfPIN() pinSource { return pinSource{file: u.pinSource, value: u.pinValue} }

// keep stores a copy of the PIN for u, unless there is none.
func (k *keptPINs) keep(u uri, pin []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(pin) == 0 || k.forgotten {
		return
	}
	if k.bySource == nil {
		k.bySource = map[pinSource][]byte{}
	}
	clear(k.bySource[u.sourceOfPIN()])
	k.bySource[u.sourceOfPIN()] = bytes.Clone(pin)
}

// get returns a copy of the PIN for u, or nil.
func (k *keptPINs) get(u uri) []byte {
	k.mu.Lock()
	defer k.mu.Unlock()
	return bytes.Clone(k.bySource[u.sourceOfPIN()])
}

func (k *keptPINs) forget() {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, pin := range k.bySource {
		clear(pin)
	}
	k.bySource = nil
	k.forgotten = true
}

// pin returns a PIN that the caller may clear, or nil for the token's keypad. Its
// Unicode form is left as given, since a token counts each wrong try.
func (b *Backend) pin(ctx context.Context, t *token, u uri) ([]byte, error) {
	if kept := t.guard.pins.get(u); kept != nil {
		return kept, nil
	}
	fromEnv := os.Getenv("KEYTURN_PKCS11_PIN")
	var pin []byte
	var err error
	switch {
	case u.pinValue != "":
		pin = []byte(u.pinValue)
	case u.pinSource != "":
		pin, err = readPINFile(ctx, u.pinFile(), t.info.label)
	case fromEnv != "":
		pin = []byte(secret.Trim(fromEnv))
	case t.info.keypad:
		return nil, nil
	case b.askPIN != nil:
		pin, err = b.promptForPIN(ctx, t.info.label)
	}
	if err != nil {
		return nil, err
	}
	if len(pin) == 0 {
		return nil, adviceNoPIN.errorf("the token %q needs a PIN, and none was given", t.info.label)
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
