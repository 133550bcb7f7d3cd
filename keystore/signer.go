package keystore

import (
	"context"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A slot identifies what an entry asks to be unlocked.
type slot struct {
	backend, location string
	fingerprint       key.Fingerprint
}

// An unlock is the outcome of opening one key.
type unlock struct {
	turn   chan struct{} // a mutex that a caller can stop waiting for
	signer key.Signer
	err    error
}

// Signer unlocks a key and checks that it is e.Public; if not, the code is
// "wrong-key". The Store tries each key once and keeps the outcome, a failure
// too, so a wrong passphrase or PIN is never retried. Only an attempt whose
// context ended is forgotten.
func (s *Store) Signer(ctx context.Context, e Entry) (key.Signer, error) {
	u := s.unlockOf(slot{e.Backend, e.Location, e.Public.Fingerprint()})
	select {
	case u.turn <- struct{}{}:
		defer func() { <-u.turn }()
	case <-ctx.Done():
		return nil, fault.New(fault.Signing, "backend-failed", "cannot unlock the key %s: %w", e.Name, ctx.Err())
	}
	if u.signer == nil && u.err == nil {
		signer, err := s.open(ctx, e)
		if err != nil && ctx.Err() != nil {
			return nil, err
		}
		u.signer, u.err = signer, err
	}
	return u.signer, u.err
}

func (s *Store) unlockOf(at slot) *unlock {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unlocks[at] == nil {
		s.unlocks[at] = &unlock{turn: make(chan struct{}, 1)}
	}
	return s.unlocks[at]
}

func (s *Store) open(ctx context.Context, e Entry) (key.Signer, error) {
	b, err := s.backendOf(e)
	if err != nil {
		return nil, err
	}
	signer, err := b.Open(ctx, e)
	if err != nil {
		return nil, fault.From(err, fault.Signing, "backend-failed")
	}
	if got := signer.Public(); !got.Equal(e.Public) {
		return nil, fault.New(fault.Signing, "wrong-key", "the key %s is recorded as %s, but the %s backend holds %s at %s",
			e.Name, e.Public.ID(), e.Backend, got.ID(), e.Location).
			At(s.recordPath(e.Name), 0).WithHint("put the recorded key back in its place")
	}
	entry := s.described(e)
	private, local := signer.(*key.PrivateKey)
	switch {
	case local && entry.Custody.Conforming && e.Public.Algorithm().IsMLDSA():
		return guardedKey{private}, nil
	case local || e.Backend == pairKind:
		return signer, nil
	}
	return checkedSigner{signer, entry}, nil
}

// A guardedKey was fetched into memory from a conforming backend. A catalog that
// demands custody would take a bare private key for one from a file.
type guardedKey struct{ *key.PrivateKey }

// ConformingCustody is what a catalog asks.
func (guardedKey) ConformingCustody() bool { return true }

func (s *Store) backendOf(e Entry) (Backend, error) {
	if e.Backend == pairKind {
		return s.backends[pairKind], nil
	}
	_, b, err := s.backend(e.Backend)
	return b, err
}

// A checkedSigner hands on only signatures that verify under the recorded key.
type checkedSigner struct {
	remote key.Signer
	entry  Entry
}

func (c checkedSigner) Public() *key.PublicKey { return c.entry.Public }

// ConformingCustody is what a catalog asks.
func (c checkedSigner) ConformingCustody() bool { return c.entry.Custody.Conforming }

// LedgerKeyID is what a ledger's writer looks for.
func (c checkedSigner) LedgerKeyID() string { return c.entry.LedgerKeyID }

// Provenance is recorded when a ledger goes over to the key.
func (c checkedSigner) Provenance() string { return c.entry.Provenance() }

func (c checkedSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	signature, err := c.remote.Sign(ctx, message)
	if err != nil {
		return nil, fault.From(err, fault.Signing, "backend-failed")
	}
	if !c.entry.Public.Verify(message, signature) {
		return nil, fault.New(fault.Signing, "wrong-key", "the %s backend signed with something other than the key %s", c.entry.Backend, c.entry.Name).
			WithHint("find out whether the key at %s has been replaced", c.entry.Location)
	}
	return signature, nil
}
