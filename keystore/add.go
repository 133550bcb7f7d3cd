package keystore

import (
	"context"
	"os"
	"slices"
	"strings"
	"time"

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
	kind, _, err := s.backendFor(backendURI)
	if err != nil {
		return Entry{}, err
	}
	if name != "" {
		if err := s.checkFree(name, nil); err != nil {
			return Entry{}, err
		}
	}
	// Only a file holds a whole pair. Other backends hold its halves as two keys.
	if alg == key.Hybrid && kind != fileKind {
		return s.NewPair(ctx, name, backendURI, "")
	}
	e, err := s.createKey(ctx, name, alg, backendURI)
	if err != nil {
		return Entry{}, err
	}
	if got := e.Public.Algorithm(); got != alg {
		return Entry{}, fault.New(fault.Signing, "wrong-key",
			"the %s backend was asked for an %s key and gave %q", kind, alg, got)
	}
	e.Name = nameOrID(name, e.Public)
	return s.commit(ctx, e)
}

// createKey has a backend make a key. The entry has no name, and is not yet recorded.
func (s *Store) createKey(ctx context.Context, label string, alg key.Algorithm, uri string) (Entry, error) {
	kind, b, err := s.backendFor(uri)
	if err != nil {
		return Entry{}, err
	}
	location, public, err := b.Create(ctx, s.resolve(uri), label, alg)
	if err != nil {
		return Entry{}, backendFailed(err)
	}
	return Entry{Public: public, Backend: kind, Location: location}, nil
}

// Import is [Store.New] for an existing key. A key that the store already has
// is a [fault.Usage] with the code "duplicate-key".
func (s *Store) Import(ctx context.Context, name string, k *key.PrivateKey, backendURI string) (Entry, error) {
	return s.importMadeAt(ctx, name, k, backendURI, time.Time{})
}

// importMadeAt is [Store.Import] for a key whose age is known, unless created is zero.
func (s *Store) importMadeAt(
	ctx context.Context, name string, k *key.PrivateKey, backendURI string, created time.Time,
) (Entry, error) {
	public := k.Public()
	if public == nil {
		return Entry{}, fault.New(fault.Malformed, "bad-key", "cannot import an empty key")
	}
	kind, b, err := s.backendFor(backendURI)
	if err != nil {
		return Entry{}, err
	}
	importer, canImport := b.(Importer)
	pairOutsideFile := public.Algorithm() == key.Hybrid && kind != fileKind
	if !canImport || pairOutsideFile {
		return Entry{}, fault.New(fault.Usage, "bad-backend",
			"the %s backend cannot import an %s key", kind, public.Algorithm()).
			WithHint("make a new key there, and rotate to it")
	}
	e := Entry{Name: nameOrID(name, public), Public: public, Backend: kind, CreatedAt: created}
	if err := s.checkFree(e.Name, e.Public); err != nil {
		return Entry{}, err
	}
	s.clearCutOffRun(ctx) // it may have left a file of this very key
	e.Location, err = importer.Import(ctx, s.resolve(backendURI), name, k)
	if err != nil {
		return Entry{}, backendFailed(err)
	}
	return s.commit(ctx, e)
}

// Attach records a key that its backend already holds, which is how a second
// machine gets to use it. Two URIs name the halves of a pair. Doing it again
// changes nothing.
func (s *Store) Attach(ctx context.Context, name string, uris ...string) (Entry, error) {
	e, err := s.locate(ctx, uris)
	if err != nil {
		return Entry{}, err
	}
	e.Name = nameOrID(name, e.Public)
	known, err := s.Find(e.Name)
	alreadyAttached := err == nil && s.isRecordOf(known, e)
	if alreadyAttached {
		return known, s.unmarkDestroyed(known)
	}
	if err := s.checkFree(e.Name, e.Public); err != nil {
		return Entry{}, err
	}
	return s.commit(ctx, e)
}

// isRecordOf reports whether a record is already of the key that was found, where it was found.
func (s *Store) isRecordOf(recorded, found Entry) bool {
	return slices.EqualFunc(recorded.Parts(), found.Parts(), func(a, b Entry) bool {
		if a.Backend != b.Backend || !a.Public.Equal(b.Public) {
			return false
		}
		backend := s.backends[b.Backend]
		return backend.Place(a.Location) == backend.Place(b.Location) && onlyAddsParameters(a.Location, b.Location)
	})
}

// onlyAddsParameters reports whether two locations are the same, but for parameters at the
// end that a backend did not yet write when the first was recorded.
func onlyAddsParameters(recorded, found string) bool {
	return found == recorded || strings.HasPrefix(found, recorded+"&")
}

// locate finds the key that one URI names, or the pair that two name.
func (s *Store) locate(ctx context.Context, uris []string) (Entry, error) {
	if len(uris) != 1 && len(uris) != 2 {
		return Entry{}, fault.New(fault.Usage, "bad-backend", "a key is attached by one URI, and a pair by two")
	}
	first, err := s.locateKey(ctx, uris[0])
	if err != nil {
		return Entry{}, err
	}
	if len(uris) == 1 {
		return first, nil
	}
	second, err := s.locateKey(ctx, uris[1])
	if err != nil {
		return Entry{}, err
	}
	return joinHalves(first, second)
}

// locateKey asks a backend for a key that it already holds.
func (s *Store) locateKey(ctx context.Context, uri string) (Entry, error) {
	kind, b, err := s.backendFor(uri)
	if err != nil {
		return Entry{}, err
	}
	attacher, ok := b.(Attacher)
	if !ok {
		return Entry{}, fault.New(fault.Usage, "bad-backend", "the %s backend has no keys to attach", kind).
			WithHint("for a key in a file, run: keyturn keys import FILE")
	}
	location, public, err := attacher.Attach(ctx, s.resolve(uri))
	if err != nil {
		return Entry{}, backendFailed(err)
	}
	return Entry{Public: public, Backend: kind, Location: location}, nil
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
		if err := s.checkNotRecorded(public); err != nil {
			return err
		}
	}
	path := s.recordPath(name)
	if _, err := os.Lstat(path); err == nil {
		return fault.New(fault.Usage, "name-taken", "a key named %s exists", name).
			At(path, 0).
			WithHint("choose another name; a key is never overwritten")
	}
	return nil
}

// checkNotRecorded refuses a key that the store has under any name.
func (s *Store) checkNotRecorded(public *key.PublicKey) error {
	entries, _ := s.List() // a damaged record must not stand in the way of replacing its key
	for _, e := range entries {
		if e.Public.Equal(public) {
			return fault.New(fault.Usage, "duplicate-key", "%s is already in the store, named %s", public.ID(), e.Name).
				At(s.recordPath(e.Name), 0)
		}
	}
	return nil
}
