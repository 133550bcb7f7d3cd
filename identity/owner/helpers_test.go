package owner_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/key"
)

var alice = must(identity.ParseSubject(identity.User, "alice@example.test"))

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKey() key.Signer {
	return must(key.Generate(key.Ed25519))
}

func wantCode(t *testing.T, err error, code string) {
	t.Helper()
	if e, ok := errors.AsType[*fault.Error](err); !ok || e.Code != code {
		t.Errorf("got %#v, want the code %s", err, code)
	}
}

func wantWarnings(t *testing.T, warnings []*fault.Error, codes ...string) {
	t.Helper()
	if !slices.EqualFunc(warnings, codes, func(w *fault.Error, code string) bool { return w.Code == code }) {
		t.Errorf("got the warnings %v, want %v", warnings, codes)
	}
}

func open(t *testing.T, store owner.Store) *owner.Identity {
	t.Helper()
	id := must(store.Open(t.Context(), alice))
	t.Cleanup(id.Close)
	return id
}

// started returns an open identity in a home of its own, with first as its key.
func started(t *testing.T, first key.Signer) (owner.Store, *owner.Identity) {
	t.Helper()
	store := owner.Store{Home: t.TempDir()}
	id := open(t, store)
	must(id.Init(t.Context(), owner.InitOptions{Keys: identity.Keys{Signer: first}}))
	return store, id
}

func rotation(old, next key.Signer) owner.RotateOptions {
	return owner.RotateOptions{Old: old, New: identity.Keys{Signer: next}}
}

func values(records []dns.Record) []string {
	var texts []string
	for _, r := range records {
		texts = append(texts, r.Value)
	}
	return texts
}

func walk(pin key.Signer, records []dns.Record) identity.Result {
	return must(identity.Walk(alice, pin.Public(), values(records), identity.WalkOptions{Now: time.Now()}))
}

// A recorder is a Publisher that keeps what it is sent, unless it is down.
type recorder struct {
	down    bool
	records []dns.Record
}

func (r *recorder) Publish(_ context.Context, records []dns.Record) error {
	if r.down {
		return errors.New("the server is down")
	}
	r.records = append(r.records, records...)
	return nil
}
