// Package backendtest is the conformance suite that every key backend passes.
package backendtest

import (
	"bytes"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// A Config describes the backend under test.
type Config struct {
	Kind       string
	Backend    keystore.Backend // nil for the built-in file backend
	URI        string           // a place for keys, not one key
	Algorithms []key.Algorithm  // the single ones that it can make
	Unnamed    bool             // keys have no names there, so none can clash

	// InMemory says whether keys of an algorithm enter the process.
	InMemory func(key.Algorithm) bool
}

type suite struct {
	*testing.T
	Config
}

func (s suite) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// home returns a new store, as on another machine.
func (s suite) home() func() *keystore.Store {
	dir := s.TempDir()
	opts := keystore.Options{ScryptWorkFactor: 1, Passphrase: func(context.Context, string, bool) ([]byte, error) { return []byte("x"), nil }}
	if s.Backend != nil {
		opts.Backends = map[string]keystore.Backend{s.Kind: s.Backend}
	}
	return func() *keystore.Store { return keystore.Open(dir, opts) }
}

// newName is random, so that the suite can run twice against a live server.
func newName() string { return "test-" + strings.ToLower(rand.Text()[:10]) }

// signs has the recorded key sign from many goroutines at once.
func (s suite) signs(store *keystore.Store, name string) {
	s.Helper()
	e, err := store.Find(name)
	s.check(err)
	signer, err := store.Signer(s.Context(), e)
	s.check(err)
	var wg sync.WaitGroup
	for i := range 16 {
		wg.Go(func() {
			message := bytes.Repeat([]byte{byte(i)}, 1+i*273) // up to 4,096
			if signature, err := signer.Sign(s.Context(), message); err != nil || !e.Public.Verify(message, signature) {
				s.Errorf("%s did not sign %d bytes: %v", name, len(message), err)
			}
		})
	}
	wg.Wait()
	ended, cancel := context.WithCancel(s.Context())
	cancel()
	if _, err := signer.Sign(ended, []byte("x")); err == nil {
		s.Error("it signed although the context had ended")
	}
}

// Run tests a backend through a [keystore.Store]. It leaves its keys behind.
func Run(t *testing.T, cfg Config) {
	algorithms := cfg.Algorithms
	if slices.Contains(algorithms, key.Ed25519) && slices.Contains(algorithms, key.MLDSA65) {
		algorithms = append(slices.Clip(algorithms), key.Hybrid)
	}
	for _, alg := range algorithms {
		t.Run(string(alg), func(t *testing.T) { suite{t, cfg}.lifeOfAKey(alg) })
	}
	t.Run("import", func(t *testing.T) { suite{t, cfg}.importing() })
}

func (s suite) lifeOfAKey(alg key.Algorithm) {
	ctx, open, name := s.Context(), s.home(), newName()
	e, err := open().New(ctx, name, alg, s.URI)
	s.check(err)
	if e.Public.Algorithm() != alg || e.Custody.Conforming != (s.Backend != nil) || alg != key.Hybrid && e.Custody.InMemory != s.InMemory(alg) {
		s.Errorf("got an %s key with the custody %+v", e.Public.Algorithm(), e.Custody)
	}
	s.signs(open(), name)
	if s.Backend != nil {
		s.elsewhere(e)
	}

	nextName := newName()
	next, err := open().Successor(ctx, e, nextName, "")
	s.check(err)
	again, err := open().Successor(ctx, e, nextName, "")
	if s.check(err); next.Public.Equal(e.Public) || !again.Public.Equal(next.Public) || next.Parts()[0].Backend != s.Kind || next.Public.Algorithm() != alg {
		s.Errorf("the successors of %s are %s and %s, in %s", e.Public.ID(), next.Public.ID(), again.Public.ID(), next.Backend)
	}
	s.signs(open(), name)
	s.signs(open(), nextName)

	mixed := e
	mixed.Location = next.Location
	s.refusesToSign(open(), mixed, "another key's location")
	retired, err := open().Retire(ctx, e)
	if s.check(err); retired {
		s.refusesToSign(open(), e, "a retired version")
		s.signs(open(), nextName)
	}
}

func (s suite) refusesToSign(store *keystore.Store, e keystore.Entry, what string) {
	signer, err := store.Signer(s.Context(), e)
	if err == nil {
		_, err = signer.Sign(s.Context(), []byte("x"))
	}
	if err == nil || fault.All(err)[0].Kind != fault.Signing {
		s.Errorf("signing with %s: %v", what, err)
	}
}

// elsewhere checks that another home can attach the key, and cannot replace it.
func (s suite) elsewhere(e keystore.Entry) {
	other := s.home()()
	if !s.Unnamed {
		if _, err := other.New(s.Context(), e.Name, e.Public.Algorithm(), s.URI); err == nil || fault.All(err)[0].Code != "key-exists" {
			s.Errorf("making the same name again: %v", err)
		}
	}
	var uris []string
	for _, part := range e.Parts() {
		uris = append(uris, part.Location)
	}
	attached, err := other.Attach(s.Context(), "attached", uris...)
	if s.check(err); !attached.Public.Equal(e.Public) || attached.Custody != e.Custody || attached.LedgerKeyID != e.LedgerKeyID {
		s.Errorf("attached %+v, want %+v", attached, e)
	}
	s.signs(other, "attached")
}

func (s suite) importing() {
	k, err := key.Generate(s.Algorithms[0])
	s.check(err)
	open, name := s.home(), newName()
	e, err := open().Import(s.Context(), name, k, s.URI)
	if _, imports := s.Backend.(keystore.Importer); !imports && s.Backend != nil {
		if err == nil || fault.All(err)[0].Code != "bad-backend" {
			s.Errorf("a backend that cannot import gave: %v", err)
		}
		return
	}
	if s.check(err); !e.Public.Equal(k.Public()) {
		s.Error("another key was imported")
	}
	s.signs(open(), name)
}
