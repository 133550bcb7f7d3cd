package keystore

import (
	"context"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// An unlockID identifies a key to be unlocked. It includes the fingerprint, so that
// an entry for another key at the same location never gets this one's signer.
type unlockID struct {
	backend     string
	location    string
	fingerprint key.Fingerprint
}

// An unlock is the outcome of opening one key. Before the first attempt, it has
// neither a signer nor an error.
type unlock struct {
	lock   chan struct{} // a mutex that a caller can stop waiting for
	signer key.Signer
	err    error
}

// Signer unlocks a key and checks that it is e.Public; if not, the code is
// "wrong-key". The Store tries each key once and keeps the outcome, a failure
// too, so a wrong passphrase or PIN is never retried. Only an attempt whose
// context ended is forgotten.
func (s *Store) Signer(ctx context.Context, e Entry) (key.Signer, error) {
	u := s.unlockOf(e)
	select {
	case u.lock <- struct{}{}:
		defer func() { <-u.lock }()
	case <-ctx.Done():
		return nil, fault.New(fault.Signing, "backend-failed", "cannot unlock the key %s: %w", e.Name, ctx.Err())
	}
	if u.signer != nil || u.err != nil {
		return u.signer, u.err
	}
	signer, err := s.open(ctx, e)
	if err != nil {
		if ctx.Err() == nil {
			u.err = err
		}
		return nil, err
	}
	u.signer = signer
	return signer, nil
}

// unlockOf returns the one unlock that all users of a key share.
func (s *Store) unlockOf(e Entry) *unlock {
	id := unlockID{backend: e.Backend, location: e.Location, fingerprint: e.Public.Fingerprint()}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unlocks[id] == nil {
		s.unlocks[id] = &unlock{lock: make(chan struct{}, 1)}
	}
	return s.unlocks[id]
}

// open gets a signer from the key's backend, and checks that it is the recorded key.
func (s *Store) open(ctx context.Context, e Entry) (key.Signer, error) {
	if s.Destroyed(e) {
		return nil, destroyedError(e)
	}
	b, err := s.backendOf(e)
	if err != nil {
		return nil, err
	}
	signer, err := b.Open(ctx, e)
	if err != nil {
		return nil, backendFailed(err)
	}
	if got := signer.Public(); !got.Equal(e.Public) {
		return nil, fault.New(fault.Signing, "wrong-key",
			"the key %s is recorded as %s, but the %s backend holds %s at %s",
			e.Name, e.Public.ID(), e.Backend, got.ID(), e.Location).
			At(s.recordPath(e.Name), 0).
			WithHint("put the recorded key back in its place")
	}
	return wrapSigner(signer, s.withBackendDetails(e)), nil
}

// wrapSigner adds to a backend's signer what the formats need: a check of each
// signature that is made elsewhere, and word of the key's custody.
func wrapSigner(signer key.Signer, e Entry) key.Signer {
	if e.Backend == pairKind { // each half is wrapped already
		return signer
	}
	private, inMemory := signer.(*key.PrivateKey)
	if !inMemory {
		return checkedSigner{remote: signer, entry: e}
	}
	if e.Custody.Conforming && e.Public.Algorithm().IsMLDSA() {
		return conformingKey{PrivateKey: private}
	}
	return private
}

// A conformingKey was fetched into memory from a conforming backend. A catalog that
// demands custody would take a bare private key for one from a file.
type conformingKey struct{ *key.PrivateKey }

// ConformingCustody tells a catalog that the key meets its demand for custody.
func (conformingKey) ConformingCustody() bool { return true }

// A checkedSigner hands on only signatures that verify under the recorded key.
type checkedSigner struct {
	remote key.Signer
	entry  Entry
}

func (c checkedSigner) Public() *key.PublicKey { return c.entry.Public }

// ConformingCustody tells a catalog whether the key meets its demand for custody.
func (c checkedSigner) ConformingCustody() bool { return c.entry.Custody.Conforming }

// LedgerKeyID tells a ledger's writer which id to write for the key.
func (c checkedSigner) LedgerKeyID() string { return c.entry.LedgerKeyID }

// Provenance tells a ledger's writer where the key signs, for the entry that rotates to it.
func (c checkedSigner) Provenance() string { return c.entry.Provenance() }

func (c checkedSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	signature, err := c.remote.Sign(ctx, message)
	if err != nil {
		return nil, backendFailed(err)
	}
	if !c.entry.Public.Verify(message, signature) {
		return nil, fault.New(fault.Signing, "wrong-key",
			"the %s backend signed with something other than the key %s", c.entry.Backend, c.entry.Name).
			WithHint("find out whether the key at %s has been replaced", c.entry.Location)
	}
	return signature, nil
}
