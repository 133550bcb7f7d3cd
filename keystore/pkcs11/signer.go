package pkcs11

import (
	"bytes"
	"context"
	"sync/atomic"

	"github.com/keyturn/keyturn/key"
)

// A signer signs inside a token.
type signer struct {
	backend *Backend
	at      uri
	public  *key.PublicKey
	current atomic.Pointer[binding]
}

// A binding is a key as it was last found. It holds until the token drops its sessions.
type binding struct {
	token *token
	key   *storedKey
}

func (s *signer) Public() *key.PublicKey { return s.public }

func (s *signer) Sign(ctx context.Context, message []byte) ([]byte, error) {
	message = bytes.Clone(message) // a call that hangs outlives this one
	sig, err := s.signWith(ctx, s.current.Load(), message)
	if !needsReconnect(err) {
		return sig, err
	}
	fresh, err := s.reconnect(ctx)
	if err != nil {
		return nil, err
	}
	return s.signWith(ctx, fresh, message)
}

// reconnect logs in and finds the key again, and checks that it is still the same key.
func (s *signer) reconnect(ctx context.Context) (*binding, error) {
	t, k, err := s.backend.locate(ctx, s.at)
	if err != nil {
		return nil, err
	}
	if !k.public.Equal(s.public) || k.inMemory != nil {
		return nil, adviceWrongKey.errorf("the key at %s is no longer %s", s.at, s.public.ID())
	}
	fresh := &binding{token: t, key: k}
	s.current.Store(fresh)
	return fresh, nil
}

func (s *signer) signWith(ctx context.Context, b *binding, message []byte) ([]byte, error) {
	return s.backend.sign(ctx, b.token, s.at, b.key, message)
}

// sign has a key sign in its token. u says where the PIN is, if the key needs it.
func (b *Backend) sign(ctx context.Context, t *token, u uri, k *storedKey, message []byte) ([]byte, error) {
	signWithPIN := func(pin []byte) ([]byte, error) {
		return inSession(ctx, t, "sign with", func(s *session) ([]byte, error) {
			defer clear(pin)
			return k.sign(s, pin, message)
		})
	}
	if !k.alwaysAuthenticate {
		return signWithPIN(nil)
	}
	// On a smart card the PIN counts for whichever signature comes next, so they take turns.
	var sig []byte
	err := t.pool.inTurn(ctx, "sign with the token", func() error {
		if t.closed.Load() { // ask nobody for a PIN that will not be used
			return ckrSessionClosed
		}
		pin, err := b.signaturePIN(ctx, t, u)
		if err != nil {
			return err
		}
		sig, err = signWithPIN(pin)
		return err
	})
	return sig, explain(err, "sign with the token")
}
