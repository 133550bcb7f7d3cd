package keystore

import (
	"cmp"
	"context"
	"errors"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// Successor is [Store.Ensure] for a key that is to replace old, in the same place:
// its next version if the backend has versions, and otherwise a key beside it. A
// version that is recorded already keeps its name. An empty algorithm means the same one.
func (s *Store) Successor(ctx context.Context, old Entry, name string, alg key.Algorithm) (Entry, error) {
	if e, err := s.Find(name); !errors.Is(err, ErrNotFound) {
		return e, err
	}
	if err := s.checkFree(name, nil); err != nil {
		return Entry{}, err
	}
	alg, parts := cmp.Or(alg, old.Public.Algorithm()), old.Parts()
	if len(parts) == 2 && alg == key.Hybrid {
		ed, err := s.nextHalf(ctx, parts[0], name+"-ed25519")
		if err != nil {
			return Entry{}, err
		}
		ml, err := s.nextHalf(ctx, parts[1], name+"-mldsa65")
		return s.commitPair(ctx, name, ed, ml, err)
	}
	b, err := s.backendOf(parts[0])
	if err != nil {
		return Entry{}, err
	}
	if _, versioned := b.(Versioner); !versioned || alg != old.Public.Algorithm() {
		return s.Ensure(ctx, name, alg, b.Place(parts[0].Location))
	}
	e, err := s.nextHalf(ctx, old, name)
	if err != nil {
		return Entry{}, err
	}
	if known, err := s.Find(e.Public.Fingerprint().String()); err == nil {
		return known, nil
	}
	e.Name = name
	return s.commit(ctx, e)
}

// nextHalf makes, and does not record, the successor of a single key.
func (s *Store) nextHalf(ctx context.Context, old Entry, name string) (Entry, error) {
	b, err := s.backendOf(old)
	if err != nil {
		return Entry{}, err
	}
	versioner, ok := b.(Versioner)
	if !ok {
		return s.newHalf(ctx, name, old.Public.Algorithm(), b.Place(old.Location))
	}
	e := Entry{Backend: old.Backend}
	if e.Location, e.Public, err = versioner.NextVersion(ctx, old); err != nil {
		return Entry{}, fault.From(err, fault.Signing, "backend-failed")
	}
	return e, nil
}

// Retire has a key's backend refuse to sign with it from now on, and reports
// whether the backend can do that. The key's record, with its public key, stays.
func (s *Store) Retire(ctx context.Context, e Entry) (retired bool, err error) {
	for _, part := range e.Parts() {
		if versioner, ok := s.backends[part.Backend].(Versioner); ok {
			if _, _, err = versioner.NextVersion(ctx, part); err == nil { // the latest cannot be retired
				err = versioner.Retire(ctx, part)
			}
			if err != nil {
				return false, fault.From(err, fault.Signing, "backend-failed")
			}
			retired = true
		}
	}
	return retired, nil
}
