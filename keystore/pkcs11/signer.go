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
	sig, err := s.current.Load().sign(ctx, message)
	if !needsReconnect(err) {
		return sig, err
	}
	fresh, err := s.reconnect(ctx)
	if err != nil {
		return nil, err
	}
	return fresh.sign(ctx, message)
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

func (b *binding) sign(ctx context.Context, message []byte) ([]byte, error) {
	return inSession(ctx, b.token, "sign with", func(s session) ([]byte, error) {
		return b.key.sign(s, message)
	})
}
