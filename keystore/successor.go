package keystore

import (
	"cmp"
	"context"
	"errors"

	"github.com/keyturn/keyturn/key"
)

// Successor is [Store.Ensure] for a key that is to replace old, in the same place:
// its next version if the backend has versions, and otherwise a key beside it. A
// version that is recorded already keeps its name. An empty algorithm means the same one.
func (s *Store) Successor(ctx context.Context, old Entry, name string, alg key.Algorithm) (Entry, error) {
	existing, err := s.Find(name)
	if !errors.Is(err, ErrNotFound) {
		return existing, err
	}
	if err := s.checkFree(name, nil); err != nil {
		return Entry{}, err
	}
	if alg == "" {
		alg = old.Public.Algorithm()
	}
	parts := old.Parts()
	if len(parts) == 2 && alg == key.Hybrid {
		return s.addSuccessorPair(ctx, parts[0], parts[1], name)
	}
	b, err := s.backendOf(parts[0])
	if err != nil {
		return Entry{}, err
	}
	_, hasVersions := b.(Versioner)
	if hasVersions && alg == old.Public.Algorithm() {
		return s.addNextVersion(ctx, old, name)
	}
	return s.Ensure(ctx, name, alg, b.Place(parts[0].Location))
}

// addSuccessorPair records a pair of the successors of two halves.
func (s *Store) addSuccessorPair(ctx context.Context, oldEd, oldML Entry, name string) (Entry, error) {
	ed, err := s.createSuccessor(ctx, oldEd, name+edSuffix)
	if err != nil {
		return Entry{}, err
	}
	ml, err := s.createSuccessor(ctx, oldML, name+mlSuffix)
	if err != nil {
		return Entry{}, secondHalfFailed(err, ed)
	}
	return s.commitPair(ctx, name, ed, ml)
}

// addNextVersion records the version after old's, unless it is recorded already.
func (s *Store) addNextVersion(ctx context.Context, old Entry, name string) (Entry, error) {
	e, err := s.createSuccessor(ctx, old, name)
	if err != nil {
		return Entry{}, err
	}
	if known, err := s.Find(e.Public.Fingerprint().String()); err == nil {
		return known, nil
	}
	e.Name = name
	return s.commit(ctx, e)
}

// createSuccessor makes, and does not record, the successor of a single key.
func (s *Store) createSuccessor(ctx context.Context, old Entry, label string) (Entry, error) {
	b, err := s.backendOf(old)
	if err != nil {
		return Entry{}, err
	}
	versioner, ok := b.(Versioner)
	if !ok {
		return s.createKey(ctx, label, old.Public.Algorithm(), b.Place(old.Location))
	}
	location, public, err := versioner.NextVersion(ctx, old)
	if err != nil {
		return Entry{}, backendFailed(err)
	}
	return Entry{Public: public, Backend: old.Backend, Location: location}, nil
}

// Retire has a key's backend refuse to sign with it from now on. It reports true once
// the backend has confirmed that, and false without an error only if the backend has no
// way to do it. After any error, "missing-key" included, the key may still sign, and
// calling Retire again finishes the job.
//
// The key's record, with its public key, stays. Earlier versions of the key may stop
// with it; see [Entry.Precedes].
func (s *Store) Retire(ctx context.Context, e Entry) (retired bool, err error) {
	var firstErr error // one half's failure does not spare the other
	for _, part := range e.Parts() {
		partRetired, err := s.retirePart(ctx, part)
		retired = retired || partRetired
		firstErr = cmp.Or(firstErr, err)
	}
	if firstErr != nil {
		return false, firstErr
	}
	return retired, nil
}

// retirePart is [Store.Retire] for a single key.
func (s *Store) retirePart(ctx context.Context, e Entry) (retired bool, err error) {
	if e.Backend == pairKind {
		return false, damagedRecord("it does not say where the halves of %s are", e.Name)
	}
	b, err := s.backendOf(e)
	if err != nil {
		return false, err
	}
	versioner, ok := b.(Versioner)
	if !ok {
		return false, nil
	}
	// The latest version cannot be retired, so make sure that there is a later one.
	if _, _, err := versioner.NextVersion(ctx, e); err != nil {
		return false, backendFailed(err)
	}
	if err := versioner.Retire(ctx, e); err != nil {
		return false, backendFailed(err)
	}
	return true, nil
}
