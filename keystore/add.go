package keystore

import (
	"context"
	"os"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// New makes a key and records it. An empty name stands for the key's id, and an
// empty URI for the file backend. A name in use is a [fault.Usage] with the
// code "name-taken".
func (s *Store) New(ctx context.Context, name string, alg key.Algorithm, backendURI string) (Entry, error) {
	alg, err := key.ParseAlgorithm(string(alg))
	if err != nil {
		return Entry{}, err
	}
	kind, b, err := s.backend(backendURI)
	if err != nil {
		return Entry{}, err
	}
	if name != "" {
		if err := s.checkFree(name, nil); err != nil {
			return Entry{}, err
		}
	}
	if alg == key.Hybrid && kind != fileKind {
		return s.NewPair(ctx, name, backendURI, "")
	}
	location, public, err := b.Create(ctx, backendURI, name, alg)
	if err != nil {
		return Entry{}, fault.From(err, fault.Signing, "backend-failed")
	}
	if public.Algorithm() != alg {
		return Entry{}, fault.New(fault.Signing, "wrong-key", "the %s backend was asked for an %s key and gave %q", kind, alg, public.Algorithm())
	}
	return s.commit(ctx, Entry{Name: nameOrID(name, public), Public: public, Backend: kind, Location: location})
}

// Import is [Store.New] for an existing key. A key that the store already has
// is a [fault.Usage] with the code "duplicate-key".
func (s *Store) Import(ctx context.Context, name string, k *key.PrivateKey, backendURI string) (Entry, error) {
	if k.Public() == nil {
		return Entry{}, fault.New(fault.Malformed, "bad-key", "cannot import an empty key")
	}
	kind, b, err := s.backend(backendURI)
	if err != nil {
		return Entry{}, err
	}
	importer, ok := b.(Importer)
	if !ok || kind != fileKind && k.Public().Algorithm() == key.Hybrid {
		return Entry{}, fault.New(fault.Usage, "bad-backend", "the %s backend cannot import an %s key", kind, k.Public().Algorithm()).
			WithHint("make a new key there, and rotate to it")
	}
	e := Entry{Name: nameOrID(name, k.Public()), Public: k.Public(), Backend: kind}
	if err := s.checkFree(e.Name, e.Public); err != nil {
		return Entry{}, err
	}
	s.clearCutOffRun(ctx) // it may have left a file of this very key
	if e.Location, err = importer.Import(ctx, backendURI, name, k); err != nil {
		return Entry{}, fault.From(err, fault.Signing, "backend-failed")
	}
	return s.commit(ctx, e)
}

// Attach records a key that its backend already holds, which is how a second
// machine gets to use it. Two URIs name the halves of a pair. Doing it again changes nothing.
func (s *Store) Attach(ctx context.Context, name string, uris ...string) (Entry, error) {
	if len(uris) != 1 && len(uris) != 2 {
		return Entry{}, fault.New(fault.Usage, "bad-backend", "a key is attached by one URI, and a pair by two")
	}
	var found []Entry
	for _, uri := range uris {
		kind, b, err := s.backend(uri)
		if err != nil {
			return Entry{}, err
		}
		attacher, ok := b.(Attacher)
		if !ok {
			return Entry{}, fault.New(fault.Usage, "bad-backend", "the %s backend has no keys to attach", kind).WithHint("for a key in a file, run: keyturn keys import FILE")
		}
		e := Entry{Backend: kind}
		if e.Location, e.Public, err = attacher.Attach(ctx, uri); err != nil {
			return Entry{}, fault.From(err, fault.Signing, "backend-failed")
		}
		found = append(found, e)
	}
	e, err := found[0], error(nil)
	if len(found) == 2 {
		if e, err = joinHalves(found[0], found[1]); err != nil {
			return Entry{}, err
		}
	}
	e.Name = nameOrID(name, e.Public)
	if known, err := s.Find(e.Name); err == nil && known.Public.Equal(e.Public) && known.Location == e.Location {
		return known, nil
	}
	if err := s.checkFree(e.Name, e.Public); err != nil {
		return Entry{}, err
	}
	return s.commit(ctx, e)
}

// checkFree refuses a bad or used name and, unless public is nil, a known key.
func (s *Store) checkFree(name string, public *key.PublicKey) error {
	if err := s.checkHome(); err != nil {
		return err
	}
	if err := checkName(name, public); err != nil {
		return err
	}
	if public != nil {
		// A damaged record must not stand in the way of replacing its key.
		entries, _ := s.List()
		for _, e := range entries {
			if e.Public.Equal(public) {
				return fault.New(fault.Usage, "duplicate-key", "%s is already in the store, named %s", public.ID(), e.Name).
					At(s.recordPath(e.Name), 0)
			}
		}
	}
	if _, err := os.Lstat(s.recordPath(name)); err == nil {
		return fault.New(fault.Usage, "name-taken", "a key named %s exists", name).
			At(s.recordPath(name), 0).WithHint("choose another name; a key is never overwritten")
	}
	return nil
}
