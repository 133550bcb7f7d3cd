package keychain

import (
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

	keyring.Stop()
	_, _, err = New().Attach(t.Context(), "keychain:absent")
	backendtest.Fails(t, err, "backend-unreachable")
	_, _, err = New().Create(t.Context(), "keychain", "new", key.Ed25519)
	backendtest.Fails(t, err, "backend-unreachable", "PRIVATE")
}
