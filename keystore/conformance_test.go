package keystore_test

import (
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

func TestFileBackendConforms(t *testing.T) {
	backendtest.Run(t, backendtest.Config{
		Kind: "file", URI: "file", Algorithms: []key.Algorithm{key.Ed25519, key.MLDSA44, key.MLDSA65, key.MLDSA87},
		InMemory: func(key.Algorithm) bool { return true },
	})
}
