package keystore

import (
	"context"
	"errors"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// Ensure returns the key with that name, and makes it as [Store.New] does if
// there is none. If an earlier Ensure was cut off between storing a file key and
// recording it, that key is cleared away, so only one is left. In another backend
// that is the error "key-exists", since anyone may have put the key there. Calls
// for one name must not overlap.
func (s *Store) Ensure(ctx context.Context, name string, alg key.Algorithm, backendURI string) (Entry, error) {
	if err := checkName(name, nil); err != nil {
		return Entry{}, err
	}
	e, err := s.Find(name)
	if !errors.Is(err, ErrNotFound) {
		return e, err
	}
	e, err = s.New(ctx, name, alg, backendURI)
	taken, ok := errors.AsType[*fault.Error](err)
	if !ok || taken.Code != "key-exists" {
		return e, err
	}
	_, uri, found := strings.Cut(taken.Hint, "keyturn keys attach ")
	if !found {
		return e, err
	}
	return e, taken.WithHint("if a run of yours that was cut off made it, adopt it and run this again: "+
		"keyturn keys attach %s %s", uri, name)
}
