package keystore

import (
	"context"
	"errors"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// Ensure returns the key with that name, and makes it as [Store.New] does if
// there is none. Calls for one name must not overlap.
//
// An earlier Ensure may have been cut off between storing a key and recording it.
// A file key is then cleared away, so only one is left. In another backend that is
// the error "key-exists", since anyone may have put the key there.
func (s *Store) Ensure(ctx context.Context, name string, alg key.Algorithm, backendURI string) (Entry, error) {
	if err := checkName(name, nil); err != nil {
		return Entry{}, err
	}
	e, err := s.Find(name)
	if !errors.Is(err, ErrNotFound) {
		return e, err
	}
	e, err = s.New(ctx, name, alg, backendURI)
	if err != nil {
		return Entry{}, hintToAdopt(err, name)
	}
	return e, nil
}

// hintToAdopt rewrites a backend's hint for "key-exists". The backend suggests
// another name first, but the caller of Ensure needs this one.
func hintToAdopt(err error, name string) error {
	failure, ok := errors.AsType[*fault.Error](err)
	if !ok || failure.Code != "key-exists" {
		return err
	}
	_, uri, found := strings.Cut(failure.Hint, "keyturn keys attach ")
	if !found {
		return err
	}
	return failure.WithHint("if a run of yours that was cut off made it, adopt it and run this again: "+
		"keyturn keys attach %s %s", uri, name)
}
