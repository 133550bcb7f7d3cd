package keychain

import (
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testkeyring"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

// This is one test, since a process has one connection to the bus. It is for Linux
// alone: elsewhere there is only the user's own keychain.
func TestAgainstGnomeKeyring(t *testing.T) {
	keyring := testkeyring.New(t)
	backendtest.Setenv(t, keyring.Env)
	backendtest.Run(t, backendtest.Config{Kind: scheme, Backend: New(), URI: "macos-keychain",
		Algorithms: []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87}, InMemory: func(key.Algorithm) bool { return true }})
	_, _, err := New().Attach(t.Context(), "keychain:absent")
	backendtest.Fails(t, err, "missing-key")

	checkOneOfManyWritersWins(t)

	keyring.Lock()
	_, _, err = New().Attach(t.Context(), "keychain:contested")
	backendtest.Fails(t, err, "backend-sealed")
	_, _, err = New().Create(t.Context(), "keychain", "new", key.Ed25519)
	backendtest.Fails(t, err, "backend-sealed", "PRIVATE")

	keyring.Stop()
	_, _, err = New().Attach(t.Context(), "keychain:absent")
	backendtest.Fails(t, err, "backend-unreachable")
	_, _, err = New().Create(t.Context(), "keychain", "new", key.Ed25519)
	backendtest.Fails(t, err, "backend-unreachable", "PRIVATE")
}

// checkOneOfManyWritersWins requires every key that was reported as stored to be there.
func checkOneOfManyWritersWins(t *testing.T) {
	made := make(chan *key.PublicKey, 8)
	var wg sync.WaitGroup
	for range cap(made) {
		wg.Go(func() {
			_, public, err := New().Create(t.Context(), "keychain", "contested", key.Ed25519)
			if err != nil {
				backendtest.Fails(t, err, "key-exists")
				return
			}
			made <- public
		})
	}
	wg.Wait()
	_, stored, err := New().Attach(t.Context(), "keychain:contested")
	if err != nil || len(made) != 1 || !stored.Equal(<-made) {
		t.Errorf("a key that was reported as stored is not there (%v)", err)
	}
}
