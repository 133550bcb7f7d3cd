package keystore

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/key"
)

// Ensure returns the key with that name, and makes it as [Store.New] does if
// there is none. If an earlier Ensure was cut off between storing a file key and
// recording it, that key is recorded and no second one made. In another backend
// that is the error "key-exists", since anyone may have put the key there. Calls
// for one name must not overlap.
func (s *Store) Ensure(ctx context.Context, name string, alg key.Algorithm, backendURI string) (Entry, error) {
	if err := checkName(name, nil); err != nil {
		return Entry{}, err
	}
	// The note holds the id of the key being made, which also names its file.
	note := filepath.Join(s.dir, "."+strings.ToLower(name)+".making")
	e, err := s.Find(name)
	if errors.Is(err, ErrNotFound) {
		e, err = s.makeNoted(ctx, note, name, alg, backendURI)
	}
	if err == nil {
		_ = os.Remove(note) // one that stays is removed by the next call
	}
	return e, err
}

func (s *Store) makeNoted(ctx context.Context, note, name string, alg key.Algorithm, backendURI string) (Entry, error) {
	_, b, err := s.backend(backendURI)
	files, isFile := b.(*fileBackend)
	if err != nil || !isFile {
		e, err := s.New(ctx, name, alg, backendURI)
		if taken, ok := errors.AsType[*fault.Error](err); ok && taken.Code == "key-exists" {
			_, uri, _ := strings.Cut(taken.Hint, "keyturn keys attach ")
			err = taken.WithHint("if a run of yours that was cut off made it, adopt it and run this again: keyturn keys attach %s %s", uri, name)
		}
		return e, err
	}
	if id, err := fsx.ReadFile(note, 64); err == nil {
		location := string(id) + ".age"
		k, err := files.dir.Load(ctx, name, location)
		if err == nil && k.Public().Algorithm() == alg {
			files.stored.Store(location, k)
			return s.commit(ctx, b, Entry{Name: name, Public: k.Public(), Backend: fileKind, Location: location})
		}
		if err != nil && fault.From(err, fault.Signing, "").Code != "missing-key" {
			return Entry{}, err
		}
	}
	k, err := key.Generate(alg)
	if err != nil {
		return Entry{}, err
	}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return Entry{}, fault.From(err, fault.Signing, "write-failed")
	}
	if err := fsx.WriteFile(note, []byte(k.Public().ID()), 0o600); err != nil {
		return Entry{}, err
	}
	defer os.Remove(note) // Import leaves a whole key or none, unless it is killed
	return s.Import(ctx, name, k, backendURI)
}
