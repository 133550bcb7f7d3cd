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

// newHome makes an empty home, as on another machine. Each call of the result opens
// it afresh, as a new process would.
func (s suite) newHome() (open func() *keystore.Store) {
	dir := s.TempDir()
	opts := keystore.Options{
		ScryptWorkFactor: 1,
		Passphrase:       func(context.Context, string, bool) ([]byte, error) { return []byte("x"), nil },
	}
	if s.Backend != nil {
		opts.Backends = map[string]keystore.Backend{s.Kind: s.Backend}
	}
	return func() *keystore.Store { return keystore.Open(dir, opts) }
}

// newName is random, so that the suite can run twice against a live server.
func newName() string { return "test-" + strings.ToLower(rand.Text()[:10]) }

// checkSigns has the recorded key sign from many goroutines at once.
func (s suite) checkSigns(store *keystore.Store, name string) {
	s.Helper()
	e, err := store.Find(name)
	s.check(err)
	signer, err := store.Signer(s.Context(), e)
	s.check(err)
	var wg sync.WaitGroup
	for i := range 16 {
		wg.Go(func() {
			message := bytes.Repeat([]byte{byte(i)}, 1+i*273) // up to 4,096
			signature, err := signer.Sign(s.Context(), message)
			if err != nil || !e.Public.Verify(message, signature) {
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
		t.Run(string(alg), func(t *testing.T) { suite{T: t, Config: cfg}.testLifeOfAKey(alg) })
	}
	t.Run("import", func(t *testing.T) { suite{T: t, Config: cfg}.testImport() })
}

// testLifeOfAKey makes a key, signs with it, replaces it and retires it.
func (s suite) testLifeOfAKey(alg key.Algorithm) {
	open := s.newHome()
	name := newName()
	e, err := open().New(s.Context(), name, alg, s.URI)
	s.check(err)
	s.checkNewKey(e, alg)
	s.checkSigns(open(), name)
	if s.Backend != nil {
		s.checkFromAnotherHome(e)
	}

	nextName := newName()
	next := s.makeSuccessorTwice(open, e, nextName)
	s.checkSigns(open(), name)
	s.checkSigns(open(), nextName)

	misplaced := e
	misplaced.Location = next.Location
	s.checkRefusesToSign(open(), misplaced, "another key's location")
	if retired, _ := open().Retire(s.Context(), misplaced); retired {
		s.Error("a key that is not at its location is reported as retired")
	}

	retired, err := open().Retire(s.Context(), e)
	s.check(err)
	if retired {
		s.checkRefusesToSign(open(), e, "a retired version")
		s.checkSigns(open(), nextName)
	}
}

func (s suite) checkNewKey(e keystore.Entry, alg key.Algorithm) {
	if got := e.Public.Algorithm(); got != alg {
		s.Errorf("got an %s key", got)
	}
	wantConforming := s.Backend != nil
	if e.Custody.Conforming != wantConforming {
		s.Errorf("got the custody %+v, want Conforming to be %t", e.Custody, wantConforming)
	}
	if alg != key.Hybrid && e.Custody.InMemory != s.InMemory(alg) {
		s.Errorf("got the custody %+v, want InMemory to be %t", e.Custody, s.InMemory(alg))
	}
}

// makeSuccessorTwice checks that asking again gives the same key, and returns it.
func (s suite) makeSuccessorTwice(open func() *keystore.Store, old keystore.Entry, name string) keystore.Entry {
	next, err := open().Successor(s.Context(), old, name, "")
	s.check(err)
	again, err := open().Successor(s.Context(), old, name, "")
	s.check(err)
	if next.Public.Equal(old.Public) || !again.Public.Equal(next.Public) {
		s.Errorf("the successors of %s are %s and %s", old.Public.ID(), next.Public.ID(), again.Public.ID())
	}
	if next.Parts()[0].Backend != s.Kind || next.Public.Algorithm() != old.Public.Algorithm() {
		s.Errorf("the successor is an %s key in %s", next.Public.Algorithm(), next.Backend)
	}
	return next
}

// checkRefusesToSign accepts a refusal either to unlock the key or to sign with it.
func (s suite) checkRefusesToSign(store *keystore.Store, e keystore.Entry, what string) {
	signer, err := store.Signer(s.Context(), e)
	if err == nil {
		_, err = signer.Sign(s.Context(), []byte("x"))
	}
	if err == nil || fault.All(err)[0].Kind != fault.Signing {
		s.Errorf("signing with %s: %v", what, err)
	}
}

// checkFromAnotherHome checks that another home can attach the key, and cannot replace it.
func (s suite) checkFromAnotherHome(e keystore.Entry) {
	open := s.newHome()
	other := open()
	if !s.Unnamed {
		_, err := other.New(s.Context(), e.Name, e.Public.Algorithm(), s.URI)
		if !hasCode(err, "key-exists") {
			s.Errorf("making the same name again: %v", err)
		}
	}
	var uris []string
	for _, part := range e.Parts() {
		uris = append(uris, part.Location)
	}
	attached, err := other.Attach(s.Context(), "attached", uris...)
	s.check(err)
	if !attached.Public.Equal(e.Public) || attached.Custody != e.Custody || attached.LedgerKeyID != e.LedgerKeyID {
		s.Errorf("attached %+v, want %+v", attached, e)
	}
	s.checkSigns(other, "attached")
}

func hasCode(err error, code string) bool { return err != nil && fault.All(err)[0].Code == code }

func (s suite) testImport() {
	k, err := key.Generate(s.Algorithms[0])
	s.check(err)
	open := s.newHome()
	name := newName()
	e, err := open().Import(s.Context(), name, k, s.URI)
	_, isImporter := s.Backend.(keystore.Importer)
	if s.Backend != nil && !isImporter {
		if !hasCode(err, "bad-backend") {
			s.Errorf("a backend that cannot import gave: %v", err)
		}
		return
	}
	s.check(err)
	if !e.Public.Equal(k.Public()) {
		s.Error("another key was imported")
	}
	s.checkSigns(open(), name)
}
